// Which of NumPy's products the engine takes over after `install()`.
#pragma once

#include "engine/product.hpp"

namespace sfc::python {

// False where NumPy's own loop would be faster, for `count` products of these sizes.
bool engine_wins(Type type, Index m, Index n, Index k, Index count);

// For tests and tuning: while this is off, the engine wins at any size. Returns the old setting.
bool set_fallback_by_size(bool enabled);

// Runs the product, without the GIL or with it. False if a forced kernel does not serve the type
// or scratch memory ran out: NumPy needs neither.
bool try_multiply(const Product& product, const Batch& batch, const Options& options);

}  // namespace sfc::python
