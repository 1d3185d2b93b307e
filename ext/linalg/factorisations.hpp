// LU, Cholesky and QR of one matrix, in place, with LAPACK's conventions.
//
// LU and Cholesky's method stop at the first pivot that fails or is in doubt, and return its
// trouble. Unless a function says otherwise, a matrix is aligned and contiguous in either
// direction.
#pragma once

#include <optional>

#include "linalg/problem.hpp"
#include "routine/buffers.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// P A = L U, with partial pivoting. Row i was swapped with row pivots[i], for each i in turn.
std::optional<Trouble> factor_lu(const Context& context, const Matrix& a, Index rows, Index cols,
                                 Index* pivots, Buffers& buffers);

// Makes the swaps of these rows in B or, for the inverse, undoes them.
void swap_rows(const Matrix& b, Index cols, const Index* pivots, Range rows, Apply apply);

// Writes the inverse of A to X, which must hold the identity. Both are row-major, and LU is
// clobbered.
void invert_from_lu(const Context& context, const Matrix& lu, Index side, const Index* pivots,
                    const Matrix& x, Buffers& buffers);

// A = L L', from and into the lower triangle. It clobbers the upper one.
std::optional<Trouble> factor_cholesky(const Context& context, const Matrix& a, Index side,
                                       Buffers& buffers);

Matrix allocate_for_qr(Index rows, Index cols, Type type, Buffers& buffers);

// A = Q R, for an A from `allocate_for_qr`. It leaves R, and below it the reflectors of Q. It may
// stop early once the diagonal of R holds NaN or infinity.
void factor_qr(const Context& context, const Matrix& a, Index rows, Index cols, char* tau,
               Buffers& buffers);

// Turns the first `cols` columns of the identity, in `q`, into those of Q. This clobbers R.
void form_q(const Context& context, const Matrix& reflectors, const char* tau, Index count,
            const Matrix& q, Index rows, Index cols, Buffers& buffers);

}  // namespace sfc::linalg
