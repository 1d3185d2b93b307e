// How wide the block columns of LU and QR are, and where their recursions end. The numbers
// are from Zen 5, unless they say otherwise.
//
// A wider block column makes the products deeper and so faster, but leaves more of the work to the
// one thread that factorises it.
#pragma once

#include <algorithm>

#include "kernels/leaves.hpp"
#include "runtime/scratch.hpp"

namespace sfc::linalg {

struct Blocking {
  Index rows;
  Index cols;
  Index block_cols;
  Index band_cols;  // the columns that one task updates; a multiple of `block_cols`
};

// Narrows a very tall block column, so that its copy stays well within the scratch limit.
inline Index within_scratch(Index block_cols, Index rows, Type type) {
  constexpr Index kStep = 16;
  const Index most = kSharedScratchLimit / 4 / (rows * size_of(type)) / kStep * kStep;
  return std::min(block_cols, std::max(most, kStep));
}

inline Blocking lu_blocking(Index rows, Index cols, Type type) {
  const Index side = std::min(rows, cols);
  const Index widest_from = type == Type::f32 ? 1500 : 2400;
  const Index best = side <= 64           ? 64
                     : side < 400         ? 32
                     : side < 1000        ? 48
                     : side < 1500        ? 96
                     : side < widest_from ? 144
                                          : 192;
  const Index width = within_scratch(best, rows, type);
  return {rows, cols, width, width};
}

// A small matrix, or a tall and narrow one, is a single block column. Unless the matrix is padded,
// that column is copied, and so it must also fit in the scratch.
inline Blocking qr_blocking(Index rows, Index cols, Type type, bool is_padded) {
  const Index side = std::min(rows, cols);
  const bool is_narrow = cols <= rows && (cols <= 48 || (cols <= 128 && rows >= 32 * cols));
  if (is_narrow && (is_padded || within_scratch(cols, rows, type) == cols))
    return {rows, cols, cols, cols};
  const Index best = side <= 48 ? side : side < 300 ? 16 : side < 800 ? 32 : side < 1600 ? 48 : 96;
  const Index width = within_scratch(best, rows, type);
  return {rows, cols, width, width * (width < 48 ? 3 : 2)};
}

// How many reflectors are applied together to form Q or to multiply by it.
inline Index reflectors_at_once(Index rows, Index count, Type type) {
  const Index best = rows < 400 ? 32 : rows < 1200 ? 64 : 128;
  return within_scratch(std::clamp<Index>(count, 1, best), rows, type);
}

// Returns where the recursion cuts a block column in two, or zero if a leaf takes it whole.
// A leaf passes over all its columns for each of them, so only one that stays in L1 may be wide.
// It also runs on one thread, so with very long columns it leaves all that it can to the products.
inline Index block_cut(Index rows, Index cols, Type type) {
  constexpr Index kSmallBytes = 20000;
  constexpr Index kLongColumnBytes = 16384;
  constexpr Index kLargestLeafBytes = Index{512} << 10;  // Ice Lake
  const Index column_bytes = rows * size_of(type);
  Index narrow = column_bytes > kLongColumnBytes ? 8 : 16;
  while (narrow > 2 && narrow * column_bytes > kLargestLeafBytes) narrow /= 2;
  const bool is_small = cols <= kWidestLeaf && cols * column_bytes <= kSmallBytes;
  if (is_small || cols <= narrow) return 0;
  const Index line = kColumnAlignment / size_of(type);  // keeps the second half aligned
  return round_up(cols / 2, cols > line ? line : narrow);
}

}  // namespace sfc::linalg
