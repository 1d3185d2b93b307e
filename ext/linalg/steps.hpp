// Each routine of `numpy.linalg` and `scipy.linalg`, as a few steps of a `Solver`.
#pragma once

#include "linalg/solver.hpp"
#include "linalg/traversal.hpp"

namespace sfc::linalg {

// Runs the routine on the solver's current items, which lie along the inner axis from `first` on.
// It leaves their troubles with the solver.
void run_steps(Solver& solver, const Traversal& traversal, const Item& first);

}  // namespace sfc::linalg
