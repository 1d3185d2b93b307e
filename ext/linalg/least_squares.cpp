// Least squares. A long matrix is first cut down by QR, and what is left is made bidiagonal. Its
// singular values tell the rank. With full rank, substitution finishes the work, and only a lower
// rank needs the singular vectors.
#include <cmath>
#include <vector>

#include "core/scalars.hpp"
#include "linalg/condensation.hpp"
#include "linalg/real_vectors.hpp"
#include "linalg/reductions.hpp"
#include "linalg/spectral.hpp"
#include "linalg/tall_qr.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

template <class Real>
class LeastSquaresSolver {
 public:
  LeastSquaresSolver(const Context& context, const HostLapack& host, const LeastSquares& problem)
      : context_(context),
        host_(host),
        p_(problem),
        side_(std::min(p_.rows, p_.cols)),
        rcond_(p_.rcond <= 0 || p_.rcond >= 1 ? kUnitRoundoff<Real> : static_cast<Real>(p_.rcond)) {
  }

  std::optional<Index> run() {
    const auto is_long = [](Index length, Index width) { return length * 5 >= width * 7; };
    if (is_long(p_.cols, p_.rows)) return solve_wide();
    if (!is_long(p_.rows, p_.cols))
      return solve(p_.a, p_.rows, p_.cols, copy_of(p_.b, p_.rows), p_.x);
    // A few right sides go through the factorisation as further columns.
    const Index width = p_.cols + p_.sides;
    if (p_.sides <= p_.cols / 2 + 4 && is_long(p_.rows, width)) {
      const TallQr qr(context_, p_.rows, {p_.a, p_.cols}, {p_.b, p_.sides}, TallQr::KeptQ::none);
      return solve(qr.r(), p_.cols, p_.cols, {qr.r().at(0, p_.cols), width}, p_.x);
    }
    const TallQr qr(context_, p_.rows, {p_.a, p_.cols}, {}, TallQr::KeptQ::whole);
    const RightSides c = copy_of(p_.b, p_.rows);
    apply_q(context_, qr.whole_q(), Apply::inverse, c.matrix, p_.sides, buffers_);
    return solve(qr.r(), p_.cols, p_.cols, c, p_.x);
  }

 private:
  // They are padded, and may go on below the rows of A.
  struct RightSides {
    Matrix matrix;
    Index rows;
  };

  RightSides copy_of(const Matrix& b, Index rows) {
    const Matrix copy = buffers_.padded(rows, p_.sides, context_.type());
    copy_matrix(context_, b, copy, rows, p_.sides);
    return {copy, rows};
  }

  // If transpose(A) = Q R, then X = conj(Q) Y, where Y is the solution for transpose(R).
  std::optional<Index> solve_wide() {
    const TallQr qr(context_, p_.cols, {p_.a.transposed(), side_}, {}, TallQr::KeptQ::thin);
    const Matrix y = buffers_.row_major(side_, p_.sides, context_.type());
    const auto rank = solve(qr.r().transposed(), side_, side_, copy_of(p_.b, side_), y);
    if (!rank) return rank;
    conjugate_in_place(context_, y, side_, p_.sides);
    qr.multiply_thin_q(y, p_.sides, p_.x);
    conjugate_in_place(context_, p_.x, p_.cols, p_.sides);
    return rank;
  }

  std::optional<Index> solve(const Matrix& a, Index rows, Index cols, const RightSides& c,
                             const Matrix& x) {
    if (!is_moderate(largest_in(context_, c.matrix, c.rows, p_.sides), context_.type()))
      return std::nullopt;
    const Condensation reduced(context_, Form::bidiagonal, a, rows, cols);
    if (!reduced.is_done()) return std::nullopt;
    reduced.apply_left(Apply::inverse, c.matrix, p_.sides);
    const Matrix y = buffers_.row_major(side_, p_.sides, context_.type());
    copy_matrix(context_, c.matrix, y, side_, p_.sides);
    const std::optional<Index> rank = solve_bidiagonal(reduced.condensed(), y);
    if (!rank) return rank;

    reduced.store_values(p_.values);
    for (Index col = 0; col < p_.sides && c.rows > side_; ++col)
      element<Real>(p_.residuals, 0, col) = scaled_norm(
          &element<Real>(c.matrix, side_, col), (c.rows - side_) * parts_of(context_.type()));
    conjugate_in_place(context_, y, side_, p_.sides);
    copy_matrix(context_, y, x, side_, p_.sides);
    set_zero(context_, x.at(side_, 0), cols - side_, p_.sides);
    reduced.apply_right(x, p_.sides);
    conjugate_in_place(context_, x, cols, p_.sides);
    return rank;
  }

  // B is real, so each part of a complex Y is a right side of its own.
  std::optional<Index> solve_bidiagonal(const Condensed& b, const Matrix& complex_y) {
    const Matrix y{complex_y.data, complex_y.row_stride, sizeof(Real), part_type(complex_y.type)};
    Real* const d = reinterpret_cast<Real*>(b.diagonal);
    Real* const e = reinterpret_cast<Real*>(b.off_diagonal);
    // The singular values spread at least as widely as the diagonal, so that may show a low rank.
    const auto [least, most] =
        std::ranges::minmax(std::span(d, side_), {}, [](Real x) { return std::abs(x); });
    if (std::abs(least) > rcond_ * std::abs(most)) {
      std::vector<Real> values(d, d + side_);
      std::vector<Real> spare(e, e + side_);
      const Condensed copy{side_, reinterpret_cast<char*>(values.data()),
                           reinterpret_cast<char*>(spare.data()), b.stored};
      if (!decompose_bidiagonal(context_, host_, copy, {}, {})) return std::nullopt;
      if (rank_of(values.data()) == side_) {
        substitute(d, e, b.stored, y);
        std::ranges::copy(values, d);
        return side_;
      }
    }
    return solve_by_vectors(b, y);
  }

  void substitute(const Real* d, const Real* e, Triangle stored, const Matrix& y) const {
    const Index step = stored == Triangle::lower ? 1 : -1;
    for (Index done = 0, i = step > 0 ? 0 : side_ - 1; done < side_; ++done, i += step) {
      for (Index col = 0; col < real_sides(); ++col) {
        Real& x = element<Real>(y, i, col);
        if (done > 0) x -= e[std::min(i, i - step)] * element<Real>(y, i - step, col);
        x /= d[i];
      }
    }
  }

  std::optional<Index> solve_by_vectors(const Condensed& b, const Matrix& y) const {
    const Context reals = context_.for_real_parts();
    Buffers buffers;
    const Matrix u = buffers.column_major(side_, side_, y.type);
    const Matrix v = buffers.row_major(side_, side_, y.type);
    const Matrix w = buffers.row_major(side_, real_sides(), y.type);
    if (!decompose_bidiagonal(reals, host_, b, u, v)) return std::nullopt;
    const Real* const values = reinterpret_cast<Real*>(b.diagonal);
    const Index rank = rank_of(values);
    reals.multiply({rank, real_sides(), side_, u.transposed(), y, w, {}});
    for (Index i = 0; i < rank; ++i) {
      for (Index col = 0; col < real_sides(); ++col) element<Real>(w, i, col) /= values[i];
    }
    reals.multiply({side_, real_sides(), rank, v, w, y, {}});
    return rank;
  }

  Index rank_of(const Real* values) const {
    return std::count_if(values, values + side_, [&](Real x) { return x > rcond_ * values[0]; });
  }

  static Real scaled_norm(Real* x, Index count) {
    const Real largest = std::max(largest_of(x, count), std::numeric_limits<Real>::min());
    multiply_each(x, count, 1 / largest);
    return norm_of(x, count) * largest;
  }

  Index real_sides() const { return p_.sides * parts_of(context_.type()); }

  const Context& context_;
  const HostLapack& host_;
  const LeastSquares& p_;
  Index side_;
  Real rcond_;
  Buffers buffers_;
};

}  // namespace

std::optional<Index> lstsq(const Context& context, const HostLapack& host,
                           const LeastSquares& problem) {
  return with_real(context.type(), [&]<class Real>(Real) {
    return LeastSquaresSolver<Real>(context, host, problem).run();
  });
}

}  // namespace sfc::linalg
