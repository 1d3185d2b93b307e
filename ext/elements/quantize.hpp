// Rounding activations to 8 bits, with one scale for each block.
#pragma once

#include <algorithm>
#include <bit>

#include "core/quantized.hpp"

namespace sfc {
namespace {

inline constexpr std::int32_t kLargestActivation = 127;

// Magnitudes are compared as integers, among which a NaN is the largest. So a NaN or an infinity
// reaches the scale, and through it the whole row of C.
inline std::uint32_t bits_of_largest_magnitude(const float* values) {
  std::uint32_t largest = 0;
  for (Index i = 0; i < kBlockDepth; ++i)
    largest = std::max(largest, std::bit_cast<std::uint32_t>(values[i]) & INT32_MAX);
  return largest;
}

inline void round_block(const float* __restrict from, float factor,
                        ActivationBlock& __restrict to) {
  // Adding this rounds to the nearest integer, and leaves that in the low bits.
  constexpr float kRounder = 0x1.8p23F;
  std::int32_t sum = 0;
  for (Index i = 0; i < kBlockDepth; ++i) {
    const auto rounded =
        static_cast<std::int32_t>(std::bit_cast<std::uint32_t>(from[i] * factor + kRounder) -
                                  std::bit_cast<std::uint32_t>(kRounder));
    // Only a NaN or a directed rounding mode can leave the range.
    const std::int32_t value = std::min(std::max(rounded, -kLargestActivation), kLargestActivation);
    to.values[i] = static_cast<std::int8_t>(value);
    sum += value;
  }
  to.negated_sum = -sum;
}

// Each step waits for the one before, so it is taken for a batch of blocks, which then also share
// one vector of divisions.
inline void quantize(const float* from, Index blocks, ActivationBlock* to, Index stride) {
  constexpr Index kBatch = 16;
  // The reciprocal of a smaller scale would overflow.
  constexpr auto kNegligible = std::bit_cast<std::uint32_t>(0x1p-120F);
  for (; blocks > 0; blocks -= kBatch) {
    const Index count = std::min(blocks, kBatch);
    std::uint32_t largest[kBatch];
    for (Index i = 0; i < count; ++i)
      largest[i] = bits_of_largest_magnitude(from + i * kBlockDepth);
    float factors[kBatch];
    float scales[kBatch];
    for (Index i = 0; i < count; ++i) {
      const auto range = std::bit_cast<float>(std::max(largest[i], kNegligible));
      factors[i] = kLargestActivation / range;
      // A block of zeros gets a scale of zero, since a subnormal one would slow the kernel down.
      scales[i] = (largest[i] == 0 ? 0 : range) / kLargestActivation;
    }
    for (Index i = 0; i < count; ++i, from += kBlockDepth, to += stride) {
      round_block(from, factors[i], *to);
      to->scale = scales[i];
    }
  }
}

}  // namespace
}  // namespace sfc
