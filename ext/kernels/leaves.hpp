// The contract for the leaves: the code that finishes a small problem whole, with no plan.
//
// A triangular solve or a factorisation halves its matrix until a block is small, and spends most
// of its time in products between the halves. These functions finish the small blocks. There are
// two kinds. `Leaves` work on one matrix, with a vector along a row or a column. `LaneLeaves` work
// on many small matrices, with one matrix in each lane of a vector.
//
// All matrices are aligned, and have the leaves' own type. They follow LAPACK's conventions, except
// that pivots count from zero. A leaf reports no failure: a pivot that is zero, or that is not
// positive in Cholesky's method, stays on the diagonal for the caller to find.
#pragma once

#include <cstdint>

#include "kernels/reduction.hpp"

namespace sfc {

enum class Diagonal : std::uint8_t {
  stored,
  divided,   // it is stored, and a solve divides by it rather than multiply by its reciprocals
  unit,      // it is all ones, and is not read
  inverted,  // the matrix holds its reciprocals; only for solving
};

// A triangular matrix. Its other half is zeros, which are not read, and `matrix.conjugate` applies.
struct Triangular {
  Matrix matrix;
  Triangle stored;
  Index side;
  Diagonal diagonal = Diagonal::stored;

  // A block on the diagonal is triangular too.
  constexpr Triangular block(Range lines) const {
    return {matrix.at(lines.begin, lines.begin), stored, lines.size(), diagonal};
  }
  constexpr Triangular transposed() const {
    return {matrix.transposed(), opposite(stored), side, diagonal};
  }
  constexpr Triangular adjoint() const {
    return {matrix.adjoint(), opposite(stored), side, diagonal};
  }
};

enum class Apply : std::uint8_t { matrix, inverse };

enum class Method : std::uint8_t { lu, cholesky };

// The most bytes in a column of a triangular leaf. The rows of B that it keeps then fit in L1.
constexpr Index kTriangularLeafBytes = 1024;
constexpr Index kLargestTriangularLeaf = 128;

// A *padded* matrix is column-major, and each column is filled with zeros to a multiple of this
// many bytes.
constexpr Index kColumnAlignment = 64;
constexpr Index kWidestLeaf = 64;

// The most eigenvalues or singular values of a matrix in a lane.
constexpr Index kLargestJacobiSide = 24;

// A leaf calls this before each pass over its matrix, unless it is null. It throws to stop the
// leaf.
struct Poll {
  void (*call)(const void* context) = nullptr;
  const void* context = nullptr;
};

// C = alpha A B + beta C, with sides from 1 to `kLongestDirectSide`. The rows of C are contiguous,
// and B is contiguous in one direction. With a beta of zero, C is not read. The triangle that is
// not computed is neither read nor written.
struct DirectProduct {
  struct Operand {
    const char* data;
    Index row_stride;  // in bytes
    Index col_stride;
  };
  Index m;
  Index n;
  Index k;
  Operand a;
  Operand b;
  char* c;
  Index c_stride;
  double alpha[2];  // the real and the imaginary part
  double beta[2];
  bool conjugate_a;
  bool conjugate_b;
  Triangle computed;
};

// This bounds the copy of B on the stack to 24 KiB.
constexpr Index kLongestDirectSide = 96;

struct Leaves {
  int log2_lanes;    // of the elements in one vector
  Index strip_cols;  // `triangular` takes this many columns at once

  void (*multiply)(const DirectProduct& product);

  // B = alpha T B, or B = alpha inverse(T) B. B must be contiguous in one direction.
  void (*triangular)(const Triangular& t, Apply apply, const Matrix& b, Index cols, double alpha);
  // B = inverse(T) B for one contiguous column. T may have any size, and must be contiguous in one
  // direction. It always divides by a stored diagonal.
  void (*substitute)(const Triangular& t, const Matrix& b);

  // These factorise a padded matrix in place. It has no more columns than rows. For LU and QR, it
  // may also be some columns of a larger one, from any row down.
  void (*lu)(const Matrix& padded, Index rows, Index cols, Index* pivots, Poll poll);
  void (*cholesky)(const Matrix& padded, Index side);  // the lower triangle; clobbers the upper
  void (*qr)(const Matrix& padded, Index rows, Index cols, void* tau, Poll poll);

  // For each `Form`; see reduction.hpp.
  void (*reduce[2])(const Reduction& reduction, const ReductionStep& step);
  // Returns the largest magnitude among the first `count` real numbers of a padded column, or NaN
  // if there is one.
  double (*largest)(const void* column, Index count);

  // For each `Method`. Extends the probe of linalg/pivots.hpp over these pivots, of which the first
  // is a multiple of 16. U must be contiguous in one direction. Returns whether the probe stays
  // below `limit`, and Cholesky's pivots are positive.
  bool (*probe[2])(const Matrix& u, Range pivots, void* x, double limit);

  // Copies a matrix with contiguous rows into one with contiguous columns.
  void (*transpose)(const Matrix& from, const Matrix& to, Index rows, Index cols);
};

// Here an element of a matrix is an array with an entry for each of `items` matrices, which is a
// multiple of `lanes`. A complex element is two such arrays: all real parts, then all imaginary
// ones. Pivots are a column of signed integers as wide as one part.
struct LaneLeaves {
  Index lanes;

  void (*lu)(Index items, const Matrix& a, Index rows, Index cols, const Matrix& pivots);
  // Swaps each row i of B with row pivots[i], from the first or, to undo that, from the last.
  void (*swap_rows)(Index items, const Matrix& b, Index rows, Index cols, const Matrix& pivots,
                    Apply apply);
  void (*solve)(Index items, const Triangular& t, const Matrix& b, Index cols);
  void (*cholesky)(Index items, const Matrix& a, Index side);  // the lower triangle
  void (*qr)(Index items, const Matrix& a, Index rows, Index cols, const Matrix& tau);
  // Multiplies the first `cols` columns of the identity, in `q`, by `count` reflectors.
  void (*form_q)(Index items, const Matrix& reflectors, const Matrix& tau, Index count,
                 const Matrix& q, Index rows, Index cols);
  decltype(form_q) apply_q;  // the same for any matrix

  // These leave their reflectors in A as LAPACK does. The first reads the lower triangle. For the
  // second, A has no more columns than rows, and `tau` has a column for each side.
  void (*tridiagonalize)(Index items, const Matrix& a, Index side, const Matrix& tau);
  void (*bidiagonalize)(Index items, const Matrix& a, Index rows, Index cols, const Matrix& tau);

  // These two clobber A, and give NaN values to a matrix that is not finite or does not converge.
  // `values` has two real columns, of which the second is workspace. The last matrix holds the
  // identity at first, or has no data if it is not wanted.
  //
  // A V = V diag(values), from the lower triangle, to which `a.conjugate` applies. The values
  // ascend.
  void (*eigh)(Index items, const Matrix& a, Index side, const Matrix& values, const Matrix& v);
  // A becomes a multiple of A V, whose columns are orthogonal. Their norms, which descend, are the
  // singular values. A has no more columns than rows.
  void (*orthogonalize)(Index items, const Matrix& a, Index rows, Index cols, const Matrix& values,
                        const Matrix& vh);
  // Q holds the identity at first. It gets the directions of those `count` columns, and further
  // orthonormal columns up to `cols`.
  void (*normalize)(Index items, const Matrix& a, Index rows, Index count, const Matrix& tau,
                    const Matrix& q, Index cols);

  bool (*probe[2])(Index items, const Matrix& u, Index side, const Matrix& x, double limit);
  // As in `Leaves`, but for the parts of the elements. It brings matrices into this layout.
  void (*transpose)(const Matrix& from, const Matrix& to, Index rows, Index cols);
};

// One instruction set's leaves, for float32, float64, complex64 and complex128 in that order.
struct LeafSet {
  Leaves single[4];
  LaneLeaves across_lanes[4];
};

constexpr int leaf_index(Type type) { return static_cast<int>(type) - static_cast<int>(Type::f32); }

}  // namespace sfc
