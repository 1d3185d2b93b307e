// The routines of `numpy.linalg` and `scipy.linalg`, on stacks of matrices.
//
// Each is written once, in steps.cpp, as a few steps on working copies of its operands. A `Solver`
// carries the steps out, either on one matrix at a time or on a vector's worth of small ones.
// Threads take different items of a stack, unless the items are few and large.
#pragma once

#include <vector>

#include "core/product.hpp"
#include "linalg/problem.hpp"
#include "linalg/spectral.hpp"
#include "runtime/interrupt.hpp"

namespace sfc::linalg {

// Counts as one call, and returns the troubles in any order. It leaves the floating-point flags as
// they were. Throws std::bad_alloc, and Interrupted once `check` returns true.
std::vector<Trouble> run_routine(const Problem& problem, const Options& options = {},
                                 Interrupt::Check check = nullptr);

// The same for least squares, which has no stacks. Returns the rank, unless it gives up.
std::optional<Index> run_lstsq(const LeastSquares& problem, const HostLapack& host,
                               const Options& options = {}, Interrupt::Check check = nullptr);

// Roughly how many multiply-adds the whole stack takes, if no two items share a matrix.
double multiply_adds_of(const Problem& problem);

}  // namespace sfc::linalg
