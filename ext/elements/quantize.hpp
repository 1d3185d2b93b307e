// Rounding activations to 8 bits, with one scale for each block.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>

#include "core/quantized.hpp"

namespace sfc {
namespace {

// Magnitudes are compared as integers, among which a NaN is the largest. So a NaN or an infinity
// reaches the scale, and through it the whole row of C.
inline float largest_magnitude(const float* values) {
  std::int32_t largest = 0;
  for (Index i = 0; i < kBlockDepth; ++i)
    largest = std::max(largest, std::bit_cast<std::int32_t>(values[i]) & INT32_MAX);
  return std::bit_cast<float>(largest);
}

inline void quantize(const float* from, Index blocks, ActivationBlock* to, Index stride) {
  constexpr std::int32_t kLargest = 127;
  constexpr float kNegligible = 0x1p-120F;  // The reciprocal of a smaller scale would overflow.
  // Adding this rounds to the nearest integer, and leaves that in the low bits.
  constexpr float kRounder = 0x1.8p23F;
  for (; blocks > 0; --blocks, from += kBlockDepth, to += stride) {
    const float largest = largest_magnitude(from);
    const float range = std::max(largest, kNegligible);
    const float factor = kLargest / range;
    std::int8_t values[kBlockDepth];
    std::int32_t sum = 0;
    for (Index i = 0; i < kBlockDepth; ++i) {
      const std::uint32_t bits = std::bit_cast<std::uint32_t>(from[i] * factor + kRounder) -
                                 std::bit_cast<std::uint32_t>(kRounder);
      // Only a NaN or a directed rounding mode can leave the range.
      const std::int32_t rounded =
          std::min(std::max(static_cast<std::int32_t>(bits), -kLargest), kLargest);
      values[i] = static_cast<std::int8_t>(rounded);
      sum += rounded;
    }
    std::memcpy(to->values, values, sizeof values);
    to->scale = largest == 0 ? 0 : range / kLargest;  // A subnormal one would slow the kernel down.
    to->negated_sum = -sum;
  }
}

}  // namespace
}  // namespace sfc
