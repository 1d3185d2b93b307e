#include "binding/binding.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "binding/hosts.hpp"
#include "binding/missed.hpp"
#include "binding/names.hpp"
#include "core/lapack.hpp"
#include "engine/record.hpp"
#include "runtime/once.hpp"

namespace sfc::binding {
namespace {

constexpr const char* kUnwritable = "the loader does not allow its slots to be written";

struct Binding {
  ImportSlot slot;  // with its value from before we wrote it
  void* ours;
  Kind kind;
  bool is_bound = false;
};

struct Library {
  std::string path;
  bool is_host;
  std::vector<Binding> bindings{};
  const char* why_not = "";
};

struct State {
  std::uint64_t loads = 0;
  std::set<std::pair<std::uintptr_t, std::string>> examined;
  std::vector<Library> libraries;
  // Each symbol's routine, and its `Host::identity`. `state_mutex` guards this.
  std::map<std::string, std::pair<void*, const void*>, std::less<>> hosts;
  bool wants_blas = false;
  bool wants_lapack = false;
  bool always_watches = false;
};

State& state() {
  static Once<State> once;
  return once.get([] { return State(); });
}

// Returns null if the C library is not beside the engine.
void* our_routine(const std::string& name) {
  static void* library = nullptr;
  if (Dl_info engine{}; library == nullptr && dladdr(&library, &engine) != 0) {
    std::string path = engine.dli_fname;
    path.replace(path.rfind('/') + 1, std::string::npos, "libsfc_blas.so");
    library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  }
  return library != nullptr ? dlsym(library, name.c_str()) : nullptr;
}

// Our routine cannot tell who called it, so each name has one host: the first that is found.
bool adopt_host(const ImportSlot& slot, const Host& host) {
  const std::lock_guard lock(state_mutex());
  const auto [routine, identity] =
      state().hosts.try_emplace(slot.name, slot.target, host.identity).first->second;
  return routine == slot.target || (identity != nullptr && identity == host.identity);
}

// Adds a binding for the slot. Returns why a routine that we have must do without one, or null.
const char* add_binding(Library& library, const ImportSlot& slot, const Name& name, Hosts& hosts) {
  const Host host = hosts.of(slot.name, slot.target, name);
  if (name.kind == Kind::missed) {
    // The time of a host's own calls is already in that of its caller.
    const bool is_watched = host.why_not_replaced == nullptr && !library.is_host;
    if (void* watcher = is_watched ? watcher_of(slot.target, name.routine) : nullptr)
      library.bindings.push_back({slot, watcher, name.kind});
    return nullptr;
  }
  void* const ours =
      our_routine(std::string(name.kind == Kind::driver ? kDriverPrefix : "") + slot.name);
  if (ours == nullptr) return "libsfc_blas.so cannot be loaded";
  if (ours == slot.target) return nullptr;  // It was preloaded.
  if (host.why_not_replaced != nullptr) return host.why_not_replaced;
  if (!adopt_host(slot, host)) return "another BLAS in the process has the same names";
  library.bindings.push_back({slot, ours, name.kind});
  return nullptr;
}

void examine_new_libraries() {
  const std::uint64_t loads = LoadedLibrary::loads();
  if (std::exchange(state().loads, loads) == loads) return;
  const auto is_of_interest = [](const char* name) { return parse_name(name).has_value(); };
  const std::vector<LoadedLibrary> found = LoadedLibrary::where([&](const ElfTables& tables) {
    return state().examined.emplace(tables.base(), tables.path()).second &&
           !tables.slots(is_of_interest).empty();
  });
  if (found.empty()) return;
  Hosts hosts;
  for (const LoadedLibrary& loaded : found) {
    Library library{loaded.path(), is_host(loaded.tables())};
    for (const ImportSlot& slot : loaded.slots(is_of_interest)) {
      const std::optional<Name> name = parse_name(slot.name);
      const char* const why_not = name ? add_binding(library, slot, *name, hosts) : nullptr;
      if (why_not != nullptr) library.why_not = why_not;
    }
    state().libraries.push_back(std::move(library));
  }
}

// A lazy slot may have been resolved since we read it. Any other change is somebody else's.
void set_bound(Binding& binding, bool is_bound) {
  ImportSlot& slot = binding.slot;
  if (is_bound && slot.read() == slot.target) slot.value = slot.target;
  if (is_bound ? slot.replace(slot.value, binding.ours) : slot.replace(binding.ours, slot.value))
    binding.is_bound = is_bound;
}

bool is_wanted(const Library& library, Kind kind) {
  if (kind == Kind::missed)
    return state().always_watches || (state().wants_lapack && is_recording());
  // A host's own calls of BLAS come from its LAPACK.
  return kind == Kind::blas && !library.is_host ? state().wants_blas : state().wants_lapack;
}

}  // namespace

void bind(bool blas, bool lapack) {
  state().wants_blas = blas;
  state().wants_lapack = lapack;
  refresh();
}

void refresh() {
  if (state().wants_blas || state().always_watches) examine_new_libraries();
  for (Library& library : state().libraries) {
    for (Binding& binding : library.bindings) {
      if (is_wanted(library, binding.kind) != binding.is_bound)
        set_bound(binding, !binding.is_bound);
    }
  }
}

std::vector<Caller> callers() {
  examine_new_libraries();
  std::vector<Caller> result;
  for (const Library& library : state().libraries) {
    Caller caller{library.path, 0, library.why_not};
    for (const Binding& binding : library.bindings) {
      if (binding.kind == Kind::missed) continue;
      if (binding.is_bound || binding.slot.replace(nullptr, nullptr)) {
        ++caller.slots;
      } else {
        caller.why_not = kUnwritable;
      }
    }
    if (caller.slots > 0 || !caller.why_not.empty()) result.push_back(std::move(caller));
  }
  return result;
}

}  // namespace sfc::binding

void* sfc_blas_bound_host(const char* name) {
  const std::lock_guard lock(sfc::state_mutex());
  const auto& hosts = sfc::binding::state().hosts;
  const auto found = hosts.find(std::string_view(name));
  return found != hosts.end() ? found->second.first : nullptr;
}

bool sfc_blas_replaces(const char* name, void* routine) {
  const std::optional<sfc::binding::Name> parsed = sfc::binding::parse_name(name);
  return parsed && sfc::binding::Hosts().of(name, routine, *parsed).why_not_replaced == nullptr;
}

void sfc_blas_watch_lapack() {
  sfc::binding::state().always_watches = true;
  sfc::binding::refresh();
}
