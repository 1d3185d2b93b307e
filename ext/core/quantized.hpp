// How quantised operands lie in memory. Every kernel reads the same bytes.
//
// A weight is `scale * (integer - zero point)`. Its integer is unsigned and has 8 or 4 bits. Each
// column has one scale and one zero point for each group of steps along K. A micro-panel holds 64
// columns as a sequence of groups, and each group is a `WeightHeader` followed by its integers:
//
//   8 bits:  [step / 4][column][step % 4]
//   4 bits:  [step / 8][column][step % 4], with four steps in the low halves of the bytes, and the
//            next four in the high halves
//
// This is also a stored format, which sfc_blas/_products/quantized.py writes.
//
// Activations are rounded while they are packed. A micro-panel of them is [step / 32][row] of
// `ActivationBlock`.
#pragma once

#include <cstdint>

#include "core/types.hpp"

namespace sfc {

// The steps of K that share one scale of the activations. A group of weights is a multiple of it.
constexpr Index kBlockDepth = 32;
constexpr Index kQuantizedWidth = 64;

// A kernel that adds two neighbouring products in 16 bits asks for activations in which steps 2i
// and 2i + 1 add up to at most this in magnitude. With any weights, it then gets at most 255 * 128.
constexpr std::int32_t kLargestPairSum = 128;

struct WeightHeader {
  static constexpr Index kWords = kQuantizedWidth / 4;

  float scales[kQuantizedWidth];
  // Column j has byte j / 16 of word j % 16, so that a shift and a mask give a vector of them.
  std::uint32_t zero_points[kWords];
};

struct ActivationBlock {
  std::int8_t values[kBlockDepth];  // from -127 to 127
  float scale;
  std::int32_t negated_sum;  // of the values, which the weights' zero points multiply
};

constexpr Layout quantized_weights(int bits) {
  return {Type::u8, kQuantizedWidth, 4, bits, sizeof(WeightHeader) / kQuantizedWidth};
}

constexpr Layout quantized_activations(Index rows, bool limits_pairs) {
  return {Type::i8, rows, kBlockDepth, 8, sizeof(ActivationBlock) - kBlockDepth, limits_pairs};
}

}  // namespace sfc
