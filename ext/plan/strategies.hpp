// The ways to run a product, as an ordered table in which the first that applies wins.
#pragma once

#include "plan/costs.hpp"
#include "plan/plan_builder.hpp"

namespace sfc {

// Returns the plan as that strategy has filled it.
PlanBuilder first_strategy_that_applies(const Shape& shape, const PlanContext& context,
                                        const Options& options);

}  // namespace sfc
