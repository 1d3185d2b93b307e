// The exponential function, for a float32 or a vector of them. The C library's would not vectorise.
//
// It has internal linkage, since each file that includes it is compiled for another instruction
// set.
#pragma once

#include <cstdint>
#include <type_traits>

#include "core/types.hpp"

namespace sfc {
namespace {

// Returns x * y + z, with one rounding if the CPU has an instruction for that. Vectors leave it to
// the compiler, which contracts them in the kernels' files.
template <class T>
[[gnu::always_inline]] inline T multiply_and_add(T x, auto y, auto z) {
#if defined(__FP_FAST_FMAF)
  if constexpr (std::is_same_v<T, float>) return __builtin_fmaf(x, y, z);
#endif
  return x * y + z;
}

// The coefficients go from the highest power down.
template <class T>
[[gnu::always_inline]] inline T polynomial(T x, float first, auto... rest) {
  T sum = first - T{};
  ((sum = multiply_and_add(sum, x, rest)), ...);
  return sum;
}

// Returns exp(x) for x <= 0, to about one unit in the last place of `kResult`. It is exactly 1 at
// zero, and zero where it would be subnormal.
template <Type kResult = Type::f32, class T>
[[gnu::always_inline]] inline T exp_of_negative(T x) {
  using Bits = std::conditional_t<std::is_same_v<T, float>, std::uint32_t, decltype(x < T{})>;
  constexpr float kLeast = -87.0F;
  constexpr float kLog2E = 1.44269504F;
  // Adding this rounds to an integer, and leaves that in the low bits with an exponent's bias.
  constexpr float kRounder = 0x1.8p23F + 127;
  const T shifted = multiply_and_add(x, kLog2E, kRounder);
  const T exponent = shifted - kRounder;
  // Both polynomials are minimax fits, with relative errors of 1e-4 and 2e-8.
  T fraction;
  if constexpr (kResult == Type::bf16) {
    const T r = multiply_and_add(x, kLog2E, -exponent);
    fraction = polynomial(r, 0.0550089367F, 0.242210954F, 0.693282902F, 1.0F);
  } else {
    const T r = multiply_and_add(exponent, -1.42860682e-6F,  // ln 2 in two parts
                                 multiply_and_add(exponent, -0.693145752F, x));
    fraction = polynomial(r, 0.00138436595F, 0.00837415457F, 0.0416680016F, 0.166664302F,
                          0.49999994F, 1.0F, 1.0F);
  }
  const T power = __builtin_bit_cast(T, __builtin_bit_cast(Bits, shifted) << 23);
  return x < kLeast ? T{} : fraction * power;
}

}  // namespace
}  // namespace sfc
