#include "linalg/spectral.hpp"

#include <algorithm>

#include "linalg/condensation.hpp"
#include "linalg/tall_qr.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

void reverse_each(const Condensed& t, Type reals) {
  reverse_rows({t.diagonal, size_of(reals), 0, reals}, t.side, 1);
  reverse_rows({t.off_diagonal, size_of(reals), 0, reals}, t.side - 1, 1);
}

// Extends a square in the corner of a matrix, with the rest of the identity.
void border_with_identity(const Context& context, const Matrix& matrix, Index side, Index rows,
                          Index cols) {
  set_zero(context, matrix.at(side, 0), rows - side, side);
  set_identity(context, matrix.at(0, side), rows, cols - side, side);
}

bool svd_without_qr(const Context& context, const HostLapack& host, const Matrix& a, Index rows,
                    Index cols, const SvdResults& results) {
  const Condensation reduced(context, Form::bidiagonal, a, rows, cols);
  const Matrix v = results.vh.transposed();
  if (!reduced.is_done() || !decompose_bidiagonal(context, host, reduced.condensed(), results.u, v))
    return false;
  reduced.store_values(results.values);
  if (results.u.data == nullptr) return true;
  const auto [side, length] = std::minmax(rows, cols);
  border_with_identity(context, rows < cols ? v : results.u, side, length, results.long_vectors);
  reduced.apply_left(Apply::matrix, results.u, rows < cols ? side : results.long_vectors);
  reduced.apply_right(v, rows < cols ? results.long_vectors : side);
  return true;
}

}  // namespace

// LAPACK reduces an upper triangle from its last column. That is the lower one, seen upside down.
bool eigh(const Context& context, const HostLapack& host, const Matrix& a, Index side,
          Triangle stored, const Matrix& values, const Matrix& v) {
  const bool is_upper = stored == Triangle::upper;
  const Condensation reduced(context, Form::tridiagonal, is_upper ? reversed(a, side, side) : a,
                             side, side);
  if (!reduced.is_done()) return false;
  if (is_upper) reverse_each(reduced.condensed(), part_type(context.type()));
  if (!decompose_tridiagonal(context, host, reduced.condensed(), v)) return false;
  reduced.store_values(values);
  if (v.data == nullptr) return true;
  if (is_upper) reverse_rows(v, side, side);
  reduced.apply_left(Apply::matrix, v, side);
  if (is_upper) reverse_rows(v, side, side);
  return true;
}

bool svd(const Context& context, const HostLapack& host, const Matrix& a, Index rows, Index cols,
         const SvdResults& results) {
  if (!starts_with_qr(context.type(), rows, cols))
    return svd_without_qr(context, host, a, rows, cols, results);
  const bool is_wide = rows < cols;
  const auto [side, length] = std::minmax(rows, cols);
  using enum TallQr::KeptQ;
  const SvdResults tall = is_wide ? results.transposed() : results;
  constexpr Index kTallEnoughForOneBlock = 4;
  const bool is_thin = results.long_vectors == side && length >= kTallEnoughForOneBlock * side;
  const auto kept = tall.u.data == nullptr ? none : is_thin ? thin : whole;
  const TallQr qr(context, length, {is_wide ? a.transposed() : a, side}, {}, kept);
  Buffers buffers;
  const Matrix top = kept == thin ? buffers.row_major(side, side, context.type()) : tall.u;
  const SvdResults of_r{top, tall.values, tall.vh, side};
  if (!svd_without_qr(context, host, is_wide ? qr.r().transposed() : qr.r(), side, side,
                      is_wide ? of_r.transposed() : of_r))
    return false;
  if (kept == thin) qr.multiply_thin_q(top, side, tall.u);
  if (kept == whole) {
    border_with_identity(context, tall.u, side, length, results.long_vectors);
    apply_q(context, qr.whole_q(), Apply::matrix, tall.u, results.long_vectors, buffers);
  }
  return true;
}

double multiply_adds_of_spectrum(Index rows, Index cols, Index vectors_or_sides) {
  constexpr double kMultiplyAddsOfIterations = 2000;  // for each element of the condensed square
  constexpr double kMultiplyAddsOfElement = 48;
  const double side = real(std::min(rows, cols));
  return real(rows) * real(cols) *
             (kMultiplyAddsOfElement + 2 * side + 2 * real(vectors_or_sides)) +
         kMultiplyAddsOfIterations * side * side;
}

}  // namespace sfc::linalg
