// What the diagonal of a triangular factor tells without a probe.
#pragma once

#include "linalg/solver.hpp"

namespace sfc::linalg {

// These two add a trouble for each of the solver's items that has one. The first looks for a zero
// on the diagonal. The second looks for NaN or infinity at the foot of each column of R, to where
// the reflections of QR carry them from any row. With one row, that is every element.
void check_for_zeros(Solver& solver, const Matrix& t, Index side);
void check_for_nans(Solver& solver, const Matrix& r, Index rows, Index cols,
                    Trouble::Kind kind = Trouble::Kind::not_finite);

// Writes the results of `det` to X, or those of `slogdet` to X and Y.
void store_determinants(Solver& solver, const Problem& problem, const Matrix& lu,
                        const Matrix& pivots, const Stacked& x, const Stacked& y);

}  // namespace sfc::linalg
