// `Path::small`: products that are one kernel call each, or one call for many items of a stack.
//
// Nothing is packed here, and no scratch is allocated. An operand or result that the kernel cannot
// use in place is copied through a small buffer, as a plain matrix.
#pragma once

#include "plan/plan.hpp"
#include "runtime/parallel_for.hpp"

namespace sfc {

// Runs `axis.size` products: `first`, and those that follow it along `axis`.
void run_small(const Product& first, const Batch::Axis& axis, const Plan& plan);

// Runs one product as several such calls, one for each band of C, on several threads.
void run_bands(const Product& product, const Plan& plan, const Team& team);

}  // namespace sfc
