// What the diagonal of a factorised matrix tells: whether it failed, and its determinant.
#pragma once

#include "linalg/solver.hpp"

namespace sfc::linalg {

enum class GoodPivot : std::uint8_t { nonzero, positive };

// Adds a trouble for each of the solver's items that has one.
void check_pivots(const Solver& solver, const Matrix& factor, Index side, GoodPivot good,
                  std::vector<Trouble>& troubles);

// Writes the results of `det` or `slogdet` for the solver's items.
void store_determinants(const Solver& solver, const Problem& problem, const Matrix& lu,
                        const Matrix& pivots, std::vector<Trouble>& troubles);

}  // namespace sfc::linalg
