// Copying matrices into another layout or type, on a routine's threads.
#pragma once

#include "routine/context.hpp"

namespace sfc {

// Copies between any layouts, as `ElementRoutines::convert` does. The two must not overlap.
void copy_matrix(const Context& context, const Matrix& from, const Matrix& to, Index rows,
                 Index cols);

// The same into a matrix from `Buffers::padded` that has held something else. This renews its
// padding.
void copy_to_padded(const Context& context, const Matrix& from, const Matrix& to, Index rows,
                    Index cols);

// Copies each item of a stack, as a routine of its own. In `batch`, A is the source and C the
// target.
void copy_stack(const Matrix& from, const Matrix& to, Index rows, Index cols, const Batch& batch,
                const Options& options);

}  // namespace sfc
