// What tuning needs of the plan cache, beyond `plan_for`.
#pragma once

#include "engine/plan.hpp"

namespace sfc {

// With the thread limit and the tuning mode filled in from the process's defaults.
Options resolved_options(const Shape& shape, const Options& options);

// Makes every thread plan afresh, because what the plans rest on has changed.
void forget_plans();

}  // namespace sfc
