// Scaled dot-product attention: softmax(scale Q K' + mask) V, for each head.
//
// The scores Q K' are never held whole. A task takes some queries of one head, and goes through the
// keys a block at a time. It packs each block of K and V once, and then takes its queries in bands:
//
//                   a block of keys
//                 +-------+-------+-------+
//                 |  K'   |       |       |
//                 +-------+-------+-------+     +-----+
//       +-----+   +-------+ - - - - - - - +     |  V  |     +-----+
//  band |  Q  |   | scores|               |  x  +-----+  =  | sums|
//       +-----+   +-------+                     |     |     +-----+
//       |     |   |                       |     +-----+     |     |
//       +-----+   + - - - - - - - - - - - +     |     |     +-----+
//                                               +-----+
//
// A kernel gives the band's scores, the running softmax turns them into weights while they are in
// cache, and the same kernel adds the weights times V to the band's float32 accumulators. So memory
// does not grow with the length, and the result is rounded once.
//
// The heads that share their keys count as further rows of one task. If there are too few tasks for
// the threads, the keys are cut into layers, as a product's K is, and those are merged at the end.
#pragma once

#include "core/product.hpp"
#include "runtime/interrupt.hpp"

namespace sfc::attention {

// Wider heads would need more scratch than a thread may have.
constexpr Index kWidestHead = 1024;

// One matrix for each head of each sequence. Strides are in bytes, and zero to broadcast.
struct Heads {
  Matrix first;
  Index sequence_stride = 0;
  Index head_stride = 0;

  Matrix of(Index sequence, Index head) const {
    Matrix matrix = first;
    matrix.data += sequence * sequence_stride + head * head_stride;
    return matrix;
  }
};

// No size is zero. Q, K, V and the result have one type, which is float32, bfloat16 or float16.
struct Problem {
  Index sequences;
  Index heads;
  Index key_heads;  // Each serves `group()` consecutive heads.
  Index queries;
  Index keys;
  Index width;  // of a query or a key
  Index value_width;
  Heads q;
  Heads k;
  Heads v;
  // Queries x keys, or absent if its data is null. False hides a key, and a float is added.
  Heads mask{};
  Heads result{};
  float scale = 1;
  bool is_causal = false;  // If so, query i sees the keys up to i.

  Index group() const { return heads / key_heads; }
  Type type() const { return q.first.type; }
};

// A query that sees no key gives zeros. Throws as `multiply` does, and counts as one call.
void attend(const Problem& problem, const Options& options, Interrupt::Check check = nullptr);

}  // namespace sfc::attention
