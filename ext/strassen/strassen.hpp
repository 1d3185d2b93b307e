// One level of Strassen's algorithm, as a routine above the engine.
//
// It halves M, N and K, and computes seven products of that size in place of eight. Each multiplies
// a sum of quadrants of A by a sum of quadrants of B, and is added to one or two quadrants of C. No
// sum is ever stored: the engine reads the operands from sources that add as they are packed, and
// hands each tile of the result to a sink. A second level gains less than timings vary.
#pragma once

#include <optional>

#include "plan/plan.hpp"
#include "runtime/interrupt.hpp"

namespace sfc::strassen {

// Does what `multiply` does and returns true, if the algorithm applies to the product and gains.
// Otherwise it does nothing.
bool multiply_if_faster(const Product& product, const Batch& batch, const Options& options,
                        Interrupt::Check check);

// In the first case, returns the plan of each sub-product, with the prediction for all of them.
std::optional<Plan> plan_of(const Product& product, const Options& options);

}  // namespace sfc::strassen
