// What a caller asks of `run_routine`, and what can go wrong with it.
#pragma once

#include <cstdint>
#include <span>

#include "kernels/leaves.hpp"

namespace sfc::linalg {

class HostLapack;

// A is m x n, and k is the smaller of the two. A vector is a column. NumPy's come before SciPy's.
enum class Routine : std::uint8_t {
  solve,             // X = inverse(A) B
  inv,               // X = inverse(A)
  cholesky,          // X = the factor, in the triangle in which A is stored
  det,               // X = the determinant
  slogdet,           // X = its sign, and Y = the logarithm of its magnitude
  qr,                // X = `sides` columns of Q, and Y = R, with as many rows but at least k
  qr_raw,            // X = R and the reflectors, and Y = tau, as LAPACK leaves them
  qr_q,              // X = `sides` columns of Q, from those two as A and Y
  eigvalsh,          // Y = the eigenvalues, from one triangle of A
  eigh,              // the same, and X = the eigenvectors
  svdvals,           // Y = the singular values
  svd,               // the same, with X = U and Z = Vh, of which the longer has `sides` vectors
  solve_triangular,  // X = inverse(A) B, for a triangular A
  lu_factor,         // X = L and U, and Y = k pivots
  lu_solve,          // X = the solution for B, from those two as A and Y
  cho_factor,        // the same as `cholesky`
  cho_solve,         // X = the solution for B, from a Cholesky factor as A
};

inline constexpr const char* kRoutineNames[] = {"solve",
                                                "inv",
                                                "cholesky",
                                                "det",
                                                "slogdet",
                                                "qr",
                                                "qr_raw",
                                                "qr_q",
                                                "eigvalsh",
                                                "eigh",
                                                "svdvals",
                                                "svd",
                                                "solve_triangular",
                                                "lu_factor",
                                                "lu_solve",
                                                "cho_factor",
                                                "cho_solve"};

constexpr bool follows_numpy(Routine routine) { return routine < Routine::solve_triangular; }

constexpr bool finds_eigenvalues(Routine routine) {
  return routine == Routine::eigvalsh || routine == Routine::eigh;
}
constexpr bool finds_vectors(Routine routine) {
  return routine == Routine::eigh || routine == Routine::svd;
}
constexpr bool is_spectral(Routine routine) {
  return routine >= Routine::eigvalsh && routine <= Routine::svd;
}

constexpr bool takes_any_shape(Routine routine) {
  using enum Routine;
  return (routine >= qr && routine <= qr_q) || routine == svdvals || routine == svd ||
         routine == lu_factor;
}

constexpr bool solves_for_b(Routine routine) {
  return routine == Routine::solve || routine == Routine::solve_triangular ||
         routine == Routine::lu_solve || routine == Routine::cho_solve;
}

// An axis of a stack: its length, and the stride of each operand along it, in bytes.
struct StackAxis {
  Index size;
  Index a = 0;
  Index b = 0;
  Index x = 0;
  Index y = 0;
  Index z = 0;
  Index number = 0;  // how far a step moves the item's number; a caller need not set it
};

constexpr Index count_of(std::span<const StackAxis> axes) {
  Index count = 1;
  for (const StackAxis& axis : axes) count *= axis.size;
  return count;
}

// The matrices of one item. They may have any strides, byte order and alignment.
struct Item {
  Matrix a{};
  Matrix b{};
  Matrix x{};
  Matrix y{};
  Matrix z{};
  Index number = 0;

  // Returns those of another item. Items are numbered along the first axis, then the second, and so
  // on.
  Item at(std::span<const StackAxis> axes, Index item) const {
    Item moved = *this;
    for (const StackAxis& axis : axes) {
      const Index steps = item < axis.size ? item : item % axis.size;
      item = item < axis.size ? 0 : item / axis.size;
      moved.a.data += steps * axis.a;
      moved.b.data += steps * axis.b;
      moved.x.data += steps * axis.x;
      moved.y.data += steps * axis.y;
      moved.z.data += steps * axis.z;
      moved.number += steps * axis.number;
    }
    return moved;
  }
};

// The work is done in `type`, which is also X's. If that is complex, so are A and B. If A is empty,
// nothing is written.
struct Problem {
  Routine routine;
  Type type;
  Index m;
  Index n;
  Index sides;  // the columns of B or of Q, or the vectors to find
  Item first{};
  std::span<const StackAxis> stack{};
  // The half of A that is read, if A is triangular or Hermitian.
  Triangle stored = Triangle::both;
  // For `solve_triangular` and `lu_solve`.
  bool transposes = false;
  bool conjugates = false;
  Diagonal diagonal = Diagonal::stored;
  // For eigenvalues and the SVD. Without a host, only Jacobi's method is left.
  const HostLapack* host = nullptr;
  bool stands_in_for_lapack = false;

  bool needs_lapacks_signs() const { return stands_in_for_lapack && finds_vectors(routine); }
};

// What went wrong with one item. The others are unaffected. After the first five kinds, the item's
// results hold anything.
struct Trouble {
  enum class Kind : std::uint8_t {
    bad_pivot,   // it is clearly negative in Cholesky's method, or zero in a triangular matrix
    cancelled,   // a pivot is within its own rounding error; see pivots.hpp
    not_finite,  // the matrix holds NaN or infinity
    irregular,   // for eigenvalues and the SVD: the same, or it needs scaling or does not converge
    declined,    // for those two, and all items: they need a host, and there is none
    overflow,    // of a determinant
    underflow,
  };
  Index item;
  Kind kind;
  Index position;  // on the diagonal

  // Whether another library might come to another result, and not just round differently.
  bool is_doubt() const { return kind >= Kind::cancelled && kind <= Kind::declined; }
};

// Why a matrix with this trouble is a fallback.
constexpr const char* reason_for(Trouble::Kind kind) {
  switch (kind) {
    case Trouble::Kind::not_finite: return "it holds NaN or infinity";
    case Trouble::Kind::irregular: return "it holds NaN or extreme values, or does not converge";
    case Trouble::Kind::declined: return "NumPy's LAPACK is a vendor's";
    default: return "a pivot is lost in rounding errors";
  }
}

}  // namespace sfc::linalg
