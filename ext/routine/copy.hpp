// Copying, scaling and filling matrices, on a routine's threads.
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

// Copies one triangle with its diagonal, and touches nothing of the other. Both matrices are
// aligned, and have the context's type.
void copy_triangle(const Context& context, const Matrix& from, const Matrix& to, Index side,
                   Triangle which);

// In these, the matrix must be contiguous in one direction. The last writes zeros, and ones on the
// diagonal that starts in row `first_one`.
void set_zero(const Context& context, const Matrix& matrix, Index rows, Index cols);
void reverse_rows(const Matrix& matrix, Index rows, Index cols);
void conjugate_in_place(const Context& context, const Matrix& matrix, Index rows, Index cols);
void scale_in_place(const Context& context, const Matrix& matrix, Index rows, Index cols,
                    std::complex<double> factor);
void set_identity(const Context& context, const Matrix& matrix, Index rows, Index cols,
                  Index first_one = 0);

// Copies each item of a stack, as a routine of its own. In `batch`, A is the source and C the
// target.
void copy_stack(const Matrix& from, const Matrix& to, Index rows, Index cols, const Batch& batch,
                const Options& options);

}  // namespace sfc
