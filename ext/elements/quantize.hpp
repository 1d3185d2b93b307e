// Rounding activations to 8 bits, with one scale for each block, and reading quantised weights.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>

#include "core/quantized.hpp"
#include "elements/rearrange.hpp"

namespace sfc {
namespace {

class ActivationRounder {
 public:
  // Each step waits for the one before, so it is taken for a batch of blocks, which then also share
  // one vector of divisions.
  template <bool kLimitsPairs>
  static void run(const float* from, Index blocks, ActivationBlock* to, Index stride) {
    constexpr Index kBatch = 16;
    // This is far enough from the subnormal numbers that flushing them changes no scale.
    constexpr auto kNegligible = std::bit_cast<std::int32_t>(0x1p-101F);
    for (; blocks > 0; blocks -= kBatch) {
      const Index count = std::min(blocks, kBatch);
      std::int32_t halves[kBatch];
      for (Index i = 0; i < count; ++i)
        halves[i] = half_range<kLimitsPairs>(from + i * kBlockDepth);
      float factors[kBatch];
      float scales[kBatch];
      for (Index i = 0; i < count; ++i) {
        const auto half = std::bit_cast<float>(std::max(halves[i], kNegligible));
        factors[i] = kLargest / 2 / half;
        // A block of zeros gets a scale of zero, since a subnormal one would slow the kernel down.
        scales[i] = (halves[i] == 0 ? 0 : half) / (kLargest / 2);
      }
      for (Index i = 0; i < count; ++i, from += kBlockDepth, to += stride) {
        round_block(from, factors[i], *to);
        to->scale = scales[i];
      }
    }
  }

 private:
  using Floats [[gnu::vector_size(kVectorBytes)]] = float;
  using Ints [[gnu::vector_size(kVectorBytes)]] = std::int32_t;
  using Pairs [[gnu::vector_size(kVectorBytes)]] = std::uint64_t;
  static constexpr Index kLanes = kVectorBytes / sizeof(float);
  static constexpr float kLargest = 127;

  static Floats load(const float* from) {
    Floats x;
    std::memcpy(&x, from, sizeof x);
    return x;
  }

  // Returns the bits of half the value that is rounded to `kLargest`. Halves cannot overflow when
  // they are added. Magnitudes are compared as integers, among which a NaN is the largest. So a NaN
  // or an infinity reaches the scale, and through it the whole row of C.
  template <bool kLimitsPairs>
  static std::int32_t half_range(const float* values) {
    Ints largest{};
    const auto include = [&](Floats x) {
      const Ints magnitudes = (Ints)x & INT32_MAX;
      largest = magnitudes > largest ? magnitudes : largest;
    };
    for (Index i = 0; i < kBlockDepth; i += kLanes) {
      const Floats x = load(values + i) / 2;
      include(x);
      // The shift moves the first value of each pair to the lane of the second.
      if constexpr (kLimitsPairs)
        include((x + (Floats)((Pairs)x << 32)) * (kLargest / kLargestPairSum));
    }
    std::int32_t result = 0;
    for (Index lane = 0; lane < kLanes; ++lane) result = std::max(result, largest[lane]);
    return result;
  }

  static void round_block(const float* from, float factor, ActivationBlock& to) {
    // Ties go towards zero in any rounding mode, so a pair at its limit is not rounded beyond it.
    constexpr auto kNearlyHalf = std::bit_cast<std::int32_t>(0.5F - 0x1p-13F);
    std::uint32_t values[kBlockDepth];
    for (Index i = 0; i < kBlockDepth; i += kLanes) {
      const Floats x = load(from + i) * factor;
      const Ints rounded =
          __builtin_convertvector(x + (Floats)(((Ints)x & INT32_MIN) | kNearlyHalf), Ints);
      std::memcpy(values + i, &rounded, sizeof rounded);
    }
    std::uint32_t sum = 0;
    for (Index i = 0; i < kBlockDepth; ++i) {
      to.values[i] = static_cast<std::int8_t>(values[i]);
      sum += values[i];
    }
    to.negated_sum = static_cast<std::int32_t>(-sum);
  }
};

inline void quantize(const float* from, Index blocks, ActivationBlock* to, Index stride,
                     bool limits_pairs) {
  if (limits_pairs) return ActivationRounder::run<true>(from, blocks, to, stride);
  ActivationRounder::run<false>(from, blocks, to, stride);
}

inline void dequantize(const WeightHeader* group, int bits, Range steps, float* __restrict to) {
  constexpr Index kWords = WeightHeader::kWords;
  std::int32_t zero_points[kQuantizedWidth];
  for (Index byte = 0; byte < 4; ++byte) {
    for (Index word = 0; word < kWords; ++word)
      zero_points[byte * kWords + word] =
          static_cast<std::int32_t>(group->zero_points[word] >> 8 * byte & 0xFF);
  }
  const std::uint32_t mask = (1U << bits) - 1;
  for (Index step = steps.begin; step < steps.end; ++step, to += kQuantizedWidth) {
    const auto* words =
        reinterpret_cast<const std::uint32_t*>(group + 1) + step * bits / 32 * kQuantizedWidth;
    const auto shift = static_cast<int>(step % 4 * 8 + (bits == 4 ? step & 4 : 0));
    for (Index col = 0; col < kQuantizedWidth; ++col) {
      const auto integer = static_cast<std::int32_t>(words[col] >> shift & mask);
      to[col] = static_cast<float>(integer - zero_points[col]) * group->scales[col];
    }
  }
}

}  // namespace
}  // namespace sfc
