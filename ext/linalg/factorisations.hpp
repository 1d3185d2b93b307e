// LU, Cholesky and QR of one matrix, in place, with LAPACK's conventions.
//
// Unless a function says otherwise, a matrix is aligned and contiguous in either direction.
#pragma once

#include <optional>

#include "linalg/problem.hpp"
#include "routine/buffers.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// What a factorisation does at a pivot that is in doubt, or that is not finite. If it stops, it
// returns that trouble, and the matrix holds anything.
enum class OnDoubt : std::uint8_t { stop, go_on };

// The leaves need a padded matrix. Of any other, each block column is copied and copied back.
enum class Storage : std::uint8_t { any, padded };

// P A = L U, with partial pivoting. Row i was swapped with row pivots[i], for each i in turn. A
// pivot of zero is in doubt.
std::optional<Trouble> factor_lu(const Context& context, const Matrix& a, Index rows, Index cols,
                                 Index* pivots, Buffers& buffers, Storage storage,
                                 OnDoubt on_doubt);

// Makes the swaps of the first `rows` pivots in B or, for the inverse, undoes them.
void swap_rows(const Context& context, const Matrix& b, Index rows, Index cols, const Index* pivots,
               Apply apply);

// Writes the inverse of A to X, which must hold the identity. Both are row-major, and LU is
// clobbered. As from a solve, A X is close to the identity.
void invert_from_lu(const Context& context, const Matrix& lu, Index side, const Index* pivots,
                    const Matrix& x, Buffers& buffers);

// Replaces a column-major LU by the inverse X of A. As in LAPACK's `getri`, X A is close to the
// identity.
void invert_lu_in_place(const Context& context, const Matrix& lu, Index side, const Index* pivots,
                        Buffers& buffers);

// A = L L', from and into the lower triangle. It always stops at a pivot that is not positive, with
// the rows down to that one finished.
std::optional<Trouble> factor_cholesky(const Context& context, const Matrix& a, Index side,
                                       OtherTriangle upper, Buffers& buffers, OnDoubt on_doubt);

// A = Q R. It leaves R, and below it the reflectors of Q. Its only doubt is NaN or infinity on the
// diagonal of R, which the caller must look for.
void factor_qr(const Context& context, const Matrix& a, Index rows, Index cols, char* tau,
               Buffers& buffers, Storage storage, OnDoubt on_doubt);

// The Q that `factor_qr` leaves.
struct Householder {
  Matrix reflectors;
  const char* tau;
  Index rows;
  Index count;
};

// Writes the first `cols` columns of Q to X. Either X is the matrix of the reflectors, or it holds
// the identity and then R is clobbered.
void form_q(const Context& context, const Householder& q, const Matrix& x, Index cols,
            Buffers& buffers);

// C = the first `count` columns of Q, times `top`. R is clobbered.
void multiply_thin_q(const Context& context, const Householder& q, const Matrix& top, Index cols,
                     const Matrix& c, Buffers& buffers);

// C = Q C or C = Q' C, with Q conjugated if its reflectors are marked so. They are only read.
void apply_q(const Context& context, const Householder& q, Apply apply, const Matrix& c, Index cols,
             Buffers& buffers);

}  // namespace sfc::linalg
