// Letting NumPy decide the items of a stack that the engine has doubts about.
//
// Whether a pivot cancels to exactly zero, and which results a NaN reaches, depend on the order of
// LAPACK's arithmetic. So for those items NumPy's own loops give the results and the errors. They
// also take the matrices that the engine declines.
#pragma once

#include <span>

#include "python/linalg_ufuncs.hpp"

namespace sfc::python {

// Overwrites the results of these items, and returns the floating-point errors of NumPy's loops. It
// counts as one fallback, and needs no GIL. If it `stops_at_failure`, the results are incomplete
// once the errors include "invalid".
int settle_doubts(const LinalgUfuncs& ufuncs, const linalg::Problem& problem,
                  std::span<const linalg::Trouble> doubts, bool stops_at_failure);

}  // namespace sfc::python
