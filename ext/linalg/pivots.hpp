// Whether the pivots of LU or of Cholesky's method can be trusted.
//
// LAPACK reports a failure if a pivot comes out as zero or, in Cholesky's method, as negative. A
// pivot is what is left of a subtraction. If it is no larger than the rounding errors of that
// subtraction, another order of the same arithmetic may give another verdict. Such a pivot is in
// doubt, and the caller should ask the library that it stands in for.
//
// The errors of earlier pivots add to a later one's, and can grow on the way. The *probe* measures
// that, as LINPACK's estimate of the condition number does. It is the solution x of
//
//     x' U = (+-s[0], +-s[1], ...)       where s[k] is the size of column k of U,
//
// with each sign chosen to make x[k] large. So x[k] is at least what was subtracted from pivot k
// over what is left of it, and the pivot's relative error is about x[k] roundings. In Cholesky's
// method U is the transpose of L, whose diagonal holds roots, so there it is x[k] squared.
//
// Scaling the columns of A does not change the probe, but in LU scaling its rows does, and so can
// a triangular A, from which nothing is subtracted. So when the probe of LU is large, a second and
// slower look compares each element only with its own rounding errors.
#pragma once

#include <optional>

#include "linalg/problem.hpp"

namespace sfc::linalg {

struct PivotCheck {
  Method method;
  Matrix u;  // after LU, it has L below the diagonal
  Matrix probe;
  Index width = 1;  // as in `Solver`

  // These run the probe: over some more pivots of one matrix, or over all pivots in all lanes. The
  // second returns whether all is well.
  std::optional<Trouble> extend(const Leaves& leaves, Range pivots) const;
  bool passes(const LaneLeaves& leaves, Index side) const;

  // Returns the first trouble among these pivots, with the lane as its item. The second look sees
  // only their block of the diagonal, so a matrix has not passed until all of it has at once.
  std::optional<Trouble> first_trouble(Range pivots, Index lane = 0) const;
};

}  // namespace sfc::linalg
