// The eigenvalues of a real tridiagonal matrix, and the SVD of a bidiagonal one.
//
// The host's LAPACK does every iteration. For vectors we follow its divide and conquer, with the
// same cuts and so with the same signs, but share the subproblems, the roots and the products among
// our threads.
#pragma once

#include "linalg/host_lapack.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// LAPACK solves a block of up to this many rows without halving it.
constexpr Index kLargestUndivided = 25;

// Both diagonals are real and contiguous, and have room for `side` elements.
struct Condensed {
  Index side;
  char* diagonal;                     // It is replaced by the values.
  char* off_diagonal;                 // It is clobbered.
  Triangle stored = Triangle::upper;  // where a bidiagonal matrix has its second diagonal
};

// These return false if an iteration does not converge. The matrices have the context's type and
// are contiguous in one direction, or have no data if they are not wanted.

// T = Z diag(values) transpose(Z), with ascending values.
bool decompose_tridiagonal(const Context& context, const HostLapack& host, const Condensed& t,
                           const Matrix& z);

// B = U diag(values) transpose(V), with descending values.
bool decompose_bidiagonal(const Context& context, const HostLapack& host, const Condensed& b,
                          const Matrix& u, const Matrix& v);

}  // namespace sfc::linalg
