// Estimates, in cycles, of a thin product computed as inner products or as outer products. They
// weigh unused vector lanes against the cost of transposing an operand, and so decide which style
// of kernel gets the product, and whether as C = A B or as C' = B' A'.
#pragma once

#include "core/shape.hpp"
#include "plan/thresholds.hpp"

namespace sfc {

// What the planner knows before it has chosen a kernel. `kernel` is the vector kernel for the
// types.
struct PlanContext {
  const Kernel& kernel;
  Thresholds thresholds;
  const Cpu& cpu;
  bool has_fixed_order = false;
  bool repays_groups = false;
};

double inner_cycles(const Shape& shape, const PlanContext& context);
double outer_cycles(const Shape& shape, const PlanContext& context);

}  // namespace sfc
