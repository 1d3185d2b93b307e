// The routines of `numpy.linalg` and `scipy.linalg`, on stacks of matrices.
//
// Each is written once, in routines.cpp, as a few steps on working copies of its operands. A
// `Solver` carries the steps out, either on one matrix at a time or on a vector's worth of small
// ones. Threads take different items of a stack, unless the items are few and large.
#pragma once

#include <cstdint>
#include <vector>

#include "core/product.hpp"
#include "kernels/leaves.hpp"
#include "runtime/interrupt.hpp"

namespace sfc::linalg {

// A is m x n, and k is the smaller of the two. A vector is a column. NumPy's come before SciPy's.
enum class Routine : std::uint8_t {
  solve,             // X = inverse(A) B
  inv,               // X = inverse(A)
  cholesky,          // X = the factor, in the triangle that A has
  det,               // X = the determinant
  slogdet,           // X = its sign, and Y = the logarithm of its magnitude
  qr,                // X = `sides` columns of Q, and Y = R, with as many rows but at least k
  qr_raw,            // X = R and the reflectors, and Y = tau, as LAPACK leaves them; X may be A
  qr_q,              // X = `sides` columns of Q, from those two as A and Y
  solve_triangular,  // X = inverse(A) B, for the triangle that A has
  lu_factor,         // X = L and U, and Y = k pivots
  lu_solve,          // X = the solution for B, from those two as A and Y
  cho_factor,        // the same as `cholesky`
  cho_solve,         // X = the solution for B, from a Cholesky factor as A
};

inline constexpr const char* kRoutineNames[] = {
    "solve",    "inv",  "cholesky",         "det",       "slogdet",  "qr",
    "qr_raw",   "qr_q", "solve_triangular", "lu_factor", "lu_solve", "cho_factor",
    "cho_solve"};

constexpr bool solves_for_b(Routine routine) {
  return routine == Routine::solve || routine == Routine::solve_triangular ||
         routine == Routine::lu_solve || routine == Routine::cho_solve;
}

// A matrix of each item. It may have any strides, byte order and alignment.
struct Stacked {
  Matrix matrix;
  Index item_stride = 0;

  Matrix operator[](Index item) const {
    Matrix one = matrix;
    one.data += item * item_stride;
    return one;
  }
};

// The work is done in `type`, which is also X's. If that is complex, so are A and B. If A is empty,
// nothing is written.
struct Problem {
  Routine routine;
  Type type;
  Index count;
  Index m;
  Index n;
  Index sides;  // the columns of B, or of Q
  Stacked a{};
  Stacked b{};
  Stacked x{};
  Stacked y{};
  // For `solve_triangular` and `lu_solve`.
  bool transposes = false;
  bool conjugates = false;
  Diagonal diagonal = Diagonal::stored;
};

// What went wrong with one item. The others are unaffected.
struct Trouble {
  enum class Kind : std::uint8_t {
    bad_pivot,   // it is zero, or for `cholesky` not positive; a determinant is simply zero
    not_finite,  // a pivot is NaN or infinite
    overflow,    // of a determinant
    underflow,
  };
  Index item;
  Kind kind;
  Index position;  // on the diagonal
};

// Counts as one call, and returns the troubles in the order of their items. It leaves the
// floating-point flags as they were. Throws std::bad_alloc, and Interrupted once `check` returns
// true.
std::vector<Trouble> run_routine(const Problem& problem, const Options& options = {},
                                 Interrupt::Check check = nullptr);

// Roughly how many multiply-adds the whole stack takes.
double multiply_adds_of(const Problem& problem);

}  // namespace sfc::linalg
