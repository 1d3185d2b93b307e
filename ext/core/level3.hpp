// The names of the level-3 BLAS routines besides gemm, and what kind each is.
#pragma once

#include <cstdint>

namespace sfc {

enum class Level3 : std::uint8_t { symm, hemm, syrk, herk, syr2k, her2k, trmm, trsm };

constexpr const char* name_of(Level3 routine) {
  constexpr const char* names[] = {"symm",  "hemm",  "syrk", "herk",
                                   "syr2k", "her2k", "trmm", "trsm"};
  return names[static_cast<int>(routine)];
}

constexpr bool updates_triangle(Level3 routine) {
  return routine >= Level3::syrk && routine <= Level3::her2k;
}
constexpr bool is_triangular(Level3 routine) { return routine >= Level3::trmm; }
constexpr bool is_hermitian(Level3 routine) {
  return routine == Level3::hemm || routine == Level3::herk || routine == Level3::her2k;
}
constexpr bool reads_b(Level3 routine) {
  return routine != Level3::syrk && routine != Level3::herk && !is_triangular(routine);
}

}  // namespace sfc
