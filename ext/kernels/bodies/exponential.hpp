// The exponential function on a vector of float32. The C library's would not vectorise.
#pragma once

#include "kernels/bodies/generic_ops.hpp"

namespace sfc {
namespace {

// Evaluates a polynomial whose coefficients are given from the highest power down.
template <class Vector, class... Rest>
[[gnu::always_inline]] inline Vector polynomial(Vector x, float first, Rest... rest) {
  Vector sum = first - Vector{};
  ((sum = sum * x + rest), ...);
  return sum;
}

// Returns exp(x) for x <= 0, accurately enough to be rounded to `kResult`. It is exactly 1 at zero,
// and zero where it would be subnormal.
template <Type kResult, class Vector>
[[gnu::always_inline]] inline Vector exp_of_negative(Vector x) {
  using Bits = typename GenericOps<std::uint32_t, Type::i32, sizeof x>::Vector;
  constexpr float kLeast = -87.0F;
  constexpr float kLog2E = 1.44269504F;
  // Adding this rounds to an integer, and leaves it in the low bits with an exponent's bias.
  constexpr float kRounder = 0x1.8p23F + 127;
  const Vector shifted = x * kLog2E + kRounder;
  const Vector r = x * kLog2E - (shifted - kRounder);
  // Minimax fits of 2^r for |r| <= 1/2, with relative errors of 1e-4 and 2e-8.
  const Vector power = kResult == Type::bf16
                           ? polynomial(r, 0.0550089367F, 0.242210954F, 0.693282902F, 1.0F)
                           : polynomial(r, 0.000153533692F, 0.00133988739F, 0.00961843692F,
                                        0.0555033237F, 0.240226477F, 0.693147182F, 1.0F);
  return x < kLeast ? Vector{} : power * (Vector)((Bits)shifted << 23);
}

}  // namespace
}  // namespace sfc
