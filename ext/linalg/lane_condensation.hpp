// The vectors of many small matrices, with LAPACK's signs, which Jacobi's method would not give.
//
// The steps are those of spectral.hpp. The reflections run across the lanes, and the host's
// iteration then takes one item at a time. A side may be up to `kLargestUndivided`.
//
// All matrices are the solver's working ones. A is clobbered, and the vectors hold the identity at
// first. The values of an item that is not finite, needs scaling or does not converge are NaN.
#pragma once

#include "linalg/solver.hpp"
#include "linalg/spectral.hpp"

namespace sfc::linalg {

void eigh_by_condensing(Solver& solver, const HostLapack& host, const Matrix& a, Index side,
                        Triangle stored, const Matrix& values, const Matrix& v);

void svd_by_condensing(Solver& solver, const HostLapack& host, const Matrix& a, Index rows,
                       Index cols, const SvdResults& results);

}  // namespace sfc::linalg
