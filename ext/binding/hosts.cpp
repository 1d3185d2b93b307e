#include "binding/hosts.hpp"

#include <algorithm>
#include <string>

namespace sfc::binding {
namespace {

std::string symbol_like(const Name& name, const char* routine) {
  return std::string(name.prefix) + routine + (name.says_64_bits ? "64_" : "");
}

// A plain `dgemm_` may take either width, so we ask the host to copy a number of elements that is 1
// in 32 bits, and negative in 64.
bool has_width_of_name(const LoadedLibrary& host, const Name& name) {
  using Copy = void(const std::int64_t* count, const double* from, const std::int64_t* from_step,
                    double* to, const std::int64_t* to_step);
  Copy* const copy = host.exported<Copy>(symbol_like(name, "dcopy_").c_str());
  const std::int64_t count = 1 - (std::int64_t{1} << 32);
  const std::int64_t step = 1;
  const double one = 1;
  double copied = 0;
  if (copy != nullptr) copy(&count, &one, &step, &copied, &step);
  return copy != nullptr && (copied == 0) == name.says_64_bits;
}

Host examine(const LoadedLibrary& library, const Name& name) {
  constexpr int kOpenMp = 2;
  if (!has_width_of_name(library, name))
    return {"its integers may not be as wide as the names suggest"};
  const auto threading =
      library.exported<int()>(symbol_like(name, "openblas_get_parallel").c_str());
  // PyTorch uses such a build on Arm and in conda. Our threads would compete with its team.
  if (threading != nullptr && threading() == kOpenMp)
    return {"its OpenBLAS runs on the program's OpenMP threads"};
  return {nullptr, reinterpret_cast<const void*>(threading)};
}

}  // namespace

bool is_host(const ElfTables& library) {
  constexpr std::string_view kNames[] = {"libopenblas", "libscipy_openblas", "libblas", "libcblas",
                                         "liblapack"};
  return std::ranges::any_of(kNames, [&](auto name) { return library.soname().starts_with(name); });
}

Host Hosts::of(const char* symbol, const void* routine, const Name& name) {
  const auto library = std::ranges::find_if(
      libraries_, [&](const LoadedLibrary& each) { return each.tables().contains(routine); });
  if (library == libraries_.end()) return {"its BLAS is neither OpenBLAS nor the reference one"};
  if (library->exported<void>(symbol) != routine) return {"the program has changed its slots"};
  const auto [entry, is_new] = known_.try_emplace({&*library, name.prefix, name.says_64_bits});
  if (is_new) entry->second = examine(*library, name);
  return entry->second;
}

}  // namespace sfc::binding
