// Copying a stack of matrices into another layout, on the engine's threads.
#pragma once

#include "core/product.hpp"

namespace sfc {

// Both have the same type, and they must not overlap. In `batch`, A is the source and C the target.
void copy_stack(const Matrix& from, const Matrix& to, Index rows, Index cols, const Batch& batch,
                const Options& options);

}  // namespace sfc
