// Multiplying by a triangular matrix, solving with one and inverting one, in place.
//
// Halving T leaves two smaller triangles and one product, which does most of the work:
//
//   | T11     | | X1 |   | B1 |        X1 = inverse(T11) B1
//   | T21 T22 | | X2 | = | B2 |        X2 = inverse(T22) (B2 - T21 X1)
//
// A solve inverts no block of T, so the error is that of plain substitution. For T on the right,
// pass the transposes.
#pragma once

#include "routine/buffers.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// B = T B, or B = inverse(T) B. B must be contiguous in one direction.
void apply_triangular(const Context& context, const Triangular& t, Apply apply, const Matrix& b,
                      Index cols);

// The columns of B are independent, so with a small T each thread takes bands of them through the
// whole recursion. These are the arguments for `Context::in_bands`. The width may cover all of B.
struct ColumnBands {
  Index width;
  double cycles;
};
ColumnBands column_bands(const Context& context, Index side, Index cols);

// Writes the inverse of T to X, which either holds the identity or is T's own matrix. In that case
// it needs a `spare` leaf, and leaves the other half and a unit diagonal alone.
void invert_triangular(const Context& context, const Triangular& t, const Matrix& x,
                       const Matrix& spare = {});

// Replaces a lower T by that half of T' T, and leaves the other half alone.
void multiply_by_adjoint(const Context& context, const Triangular& t, const Matrix& spare);

Matrix allocate_spare_leaf(Type type, Buffers& buffers);

// Zeroes the imaginary parts that rounding leaves on the diagonal of a Hermitian product.
void make_diagonal_real(const Matrix& c, Index side);

// Where a recursion cuts this many lines: near the middle, at a whole number of any vectors.
inline Index first_half(Index lines) { return round_up(lines / 2, lines > 16 ? 16 : 8); }

}  // namespace sfc::linalg
