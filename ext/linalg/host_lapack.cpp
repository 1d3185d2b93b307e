#include "linalg/host_lapack.hpp"

#include <dlfcn.h>

#include <map>
#include <string>

#include "binding/hosts.hpp"
#include "runtime/once.hpp"

namespace sfc::linalg {

// A library's handle also finds the symbols of those that it needs, and keeps them loaded.
const HostLapack* HostLapack::find(const void* code) {
  constexpr const char* kNames[] = {"sterf", "steqr", "laed2", "laed4", "lartg",
                                    "bdsqr", "lasdq", "lasd2", "lasd4"};
  Dl_info owner{};
  void* const library =
      dladdr(code, &owner) != 0 ? dlopen(owner.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : nullptr;
  if (library == nullptr) return nullptr;
  for (const std::string prefix : {"scipy_", ""}) {
    for (const bool is_wide : {true, false}) {
      HostLapack host;
      host.has_64_bit_integers_ = is_wide;
      std::string symbol;
      bool has_all = true;
      for (int i = 0; i < 2 * kRoutines && has_all; ++i) {
        symbol = prefix + "sd"[i % 2] + kNames[i / 2] + (is_wide ? "_64_" : "_");
        has_all = (host.routines_[i % 2][i / 2] = dlsym(library, symbol.c_str())) != nullptr;
      }
      const binding::Name name{prefix, {}, is_wide, binding::Kind::lapack};
      if (has_all &&
          binding::Hosts().of(symbol.c_str(), host.routines_[1].back(), name).why_not_replaced ==
              nullptr)
        return new HostLapack(host);
    }
  }
  return nullptr;
}

const HostLapack* HostLapack::used_by(const void* code) {
  using Known = std::map<const void*, const HostLapack*>;
  static Once<Known> once;
  Known& known = once.get([] { return Known(); });
  {
    const std::lock_guard lock(state_mutex());
    if (const auto found = known.find(code); found != known.end()) return found->second;
  }
  const HostLapack* const host = find(code);  // The loader has a lock of its own.
  const std::lock_guard lock(state_mutex());
  return known.try_emplace(code, host).first->second;
}

}  // namespace sfc::linalg
