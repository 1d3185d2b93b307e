// Floating-point exception flags that a caller may show to its user, as `numpy.errstate` does.
//
// The engine also computes on padding, where 0 * Inf raises "invalid" although no result is
// affected. So the flags are checked against the values.
#pragma once

#include "core/float_state.hpp"
#include "core/product.hpp"

namespace sfc {

// Call this after a product has run. It clears the flags that C's values do not justify, except for
// those in `before`, which were set before the product.
void clear_false_flags(int before, const Product& product, const Batch& batch = {});

}  // namespace sfc
