// The part of `run_lapack` for the reductions, and for the drivers above them.
#pragma once

#include "linalg/lapack.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// A reduction that may decline does so if a copy of A would take more than `room_for_copy` bytes.
LapackOutcome run_spectral_steps(const Context& context, const LapackCall& call, bool may_decline,
                                 Index room_for_copy);

}  // namespace sfc::linalg
