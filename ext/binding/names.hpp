// Which symbols are routines of BLAS or LAPACK that `install` binds.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace sfc::binding {

enum class Kind : std::uint8_t { blas, lapack, driver, missed };

// As in scipy_cblas_dgemm64_, whose prefix is "scipy_" and whose routine is "dgemm".
struct Name {
  std::string_view prefix;
  std::string_view routine;
  bool says_64_bits;
  Kind kind;
};

// It takes a few nanoseconds for most other symbols, of which a process may have a million.
std::optional<Name> parse_name(const char* symbol);

}  // namespace sfc::binding
