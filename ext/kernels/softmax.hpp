// The contract for the running softmax, which stands between attention's two products.
//
// A row of scores arrives one block of keys at a time. Its weights are taken relative to the
// largest score so far, so they never overflow. When that maximum grows, everything that was summed
// before is too large by one factor, the correction:
//
//   x          = scale * score + mask
//   maximum'   = max(maximum, all x)
//   correction = exp(maximum - maximum')
//   weight     = exp(x - maximum'), rounded to the type that the kernel multiplies
//   sum'       = correction * sum + all weights
//
// The sum is of the rounded weights, so that a row's result is a true mean of its values. A key's
// place in its block alone decides how it is added, and hidden keys change no bit of the others.
#pragma once

#include "core/types.hpp"

namespace sfc {

// A softmax works on whole vectors. So each of its arrays has room for a multiple of this many.
constexpr Index kSoftmaxStep = 32;

// The maximum of a row that has seen no key. It is finite, so that a hidden key never gives NaN.
constexpr float kLowestScore = -0x1.fffffep127F;

// Rows of contiguous float32.
struct Floats {
  float* data = nullptr;
  Index stride = 0;

  constexpr Floats at(Index row, Index col = 0) const {
    return {data + row * stride + col, stride};
  }
};

struct ScoreRow {
  const void* mask;  // contiguous, or null
  Index keys;        // the row sees this many of the block's first keys, and its mask has as many
};

struct Scores {
  Floats scores;  // clobbered
  void* weights;  // with the same stride; they may be the scores, if they too are float32
  Index rows;
  Index cols;  // Weights are written up to here, with zeros beyond a row's keys.
  const ScoreRow* each;
  Type mask_type;  // `boolean`, which hides a key by false, or a float, which is added
  float scale;
  float* maxima;  // These three have an entry for each row.
  float* sums;
  float* corrections;
};

struct Softmax {
  Type weight_type;
  bool reads_narrow_masks;  // If not, a mask of floats must be float32.
  void (*update)(const Scores& block);
  // values = factor * values + addend, with a factor for each row. The addend may have no data.
  void (*rescale)(Floats values, Index rows, Index cols, const float* factors, Floats addend);
};

}  // namespace sfc
