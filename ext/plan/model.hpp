// The roofline model: how long a plan takes along its critical path.
//
// Each kernel call costs the larger of its arithmetic and of fetching the panels that are not in
// L2 yet. To that come packing, the traffic of the sums, their reduction and the barriers.
#pragma once

#include "plan/plan.hpp"

namespace sfc {

// From the description alone, so that no first call waits for a measurement.
Rates estimate_rates(const Kernel& kernel, int threads, const Cpu& cpu);

// How many NUMA nodes this many threads are spread over evenly: all of them, or one.
int spanned_nodes(int threads, const Cpu& cpu);

// `shape` is as the plan sees it, and the figures are for one product of a stack.
Prediction predict(const Shape& shape, const Plan& plan, const Cpu& cpu);

}  // namespace sfc
