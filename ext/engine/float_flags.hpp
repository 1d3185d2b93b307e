// Floating-point exception flags that a caller may show to its user, as `numpy.errstate` does.
//
// The engine also computes on padding, where 0 * Inf raises "invalid" although no result is
// affected. So the flags are checked against the values.
#pragma once

#include "core/float_state.hpp"
#include "core/product.hpp"

namespace sfc {

// Leaves only the flags that C's values justify, after the product has run, and those that were set
// `before` it.
void clear_false_flags(int before, const Product& product, const Batch& batch = {});

}  // namespace sfc
