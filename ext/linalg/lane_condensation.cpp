#include "linalg/lane_condensation.hpp"

#include "linalg/condensed.hpp"
#include "linalg/real_vectors.hpp"
#include "linalg/reductions.hpp"

namespace sfc::linalg {
namespace {

// One item's condensed matrix and its vectors, in the layout that the host wants.
template <class Real>
class CondensedItem {
 public:
  // Reads the diagonal of A, and the one beside it in the stored triangle.
  CondensedItem(const Matrix& a, Index side, Triangle stored, Index lane)
      : side_(side), stored_(stored), lane_(lane) {
    const Matrix upper = stored == Triangle::upper ? a : a.transposed();
    for (Index i = 0; i < side; ++i) {
      d_[i] = in_lane(a, i, i);
      e_[i] = i + 1 < side ? in_lane(upper, i, i + 1) : 0;
    }
  }

  // A tridiagonal matrix has no V.
  void decompose(const HostLapack& host, const Matrix& values, const Matrix& u, const Matrix& v) {
    double size = 0;
    for (Index i = 0; i < side_; ++i) size += std::abs(d_[i]) + std::abs(e_[i]);
    const bool is_done = is_moderate(size, values.type) && iterate(host, v.data != nullptr);
    for (Index j = 0; j < side_; ++j) {
      in_lane(values, j, 0) = is_done ? d_[j] : std::numeric_limits<Real>::quiet_NaN();
      for (Index i = 0; i < side_ && is_done; ++i) {
        in_lane(u, i, j) = u_[j * side_ + i];
        if (v.data != nullptr) in_lane(v, j, i) = vt_[j * side_ + i];
      }
    }
  }

 private:
  bool iterate(const HostLapack& host, bool is_bidiagonal) {
    Real work[4 * kLargestUndivided];
    if (!is_bidiagonal)
      return host.call<Real>(HostLapack::steqr, "I", side_, &d_[0], &e_[0], &u_[0], side_,
                             &work[0]);
    for (Real* identity : {u_, vt_}) {
      std::fill_n(identity, side_ * side_, 0);
      for (Index i = 0; i < side_; ++i) identity[i * side_ + i] = 1;
    }
    if (side_ == 1) {  // LAPACK's driver gives the sign to U, where its iteration would to V.
      u_[0] = std::copysign(Real{1}, d_[0]);
      d_[0] = std::abs(d_[0]);
      return true;
    }
    constexpr Index kNone = 0;
    return host.call<Real>(HostLapack::bdsqr, stored_ == Triangle::upper ? 'U' : 'L', side_, side_,
                           side_, kNone, &d_[0], &e_[0], &vt_[0], side_, &u_[0], side_, &work[0],
                           side_, &work[0]);
  }

  Real& in_lane(const Matrix& matrix, Index row, Index col) const {
    return reinterpret_cast<Real*>(matrix.at(row, col).data)[lane_];
  }

  Index side_;
  Triangle stored_;
  Index lane_;
  Real d_[kLargestUndivided];
  Real e_[kLargestUndivided];
  Real u_[kLargestUndivided * kLargestUndivided];
  Real vt_[kLargestUndivided * kLargestUndivided];
};

void decompose_items(const Solver& solver, const HostLapack& host, const Matrix& a, Index side,
                     Triangle stored, const Matrix& values, const Matrix& u, const Matrix& v = {}) {
  with_real(a.type, [&]<class Real>(Real) {
    for (Index lane = 0; lane < solver.items().size(); ++lane)
      CondensedItem<Real>(a, side, stored, lane).decompose(host, values, u, v);
  });
}

void svd_without_qr(Solver& solver, const HostLapack& host, const Matrix& a, Index rows, Index cols,
                    const SvdResults& results) {
  const LaneLeaves& leaves = solver.context().lane_leaves();
  const bool is_wide = rows < cols;
  const auto [side, length] = std::minmax(rows, cols);
  const Matrix tall = is_wide ? a.transposed() : a;
  const SvdResults of_tall = is_wide ? results.transposed() : results;
  const Matrix tau = solver.allocate(side, 2, Solver::Use::general);
  leaves.bidiagonalize(solver.width(), tall, length, side, tau);
  decompose_items(solver, host, a, side, is_wide ? Triangle::lower : Triangle::upper,
                  results.values, results.u, results.vh.transposed());
  leaves.apply_q(solver.width(), tall, tau, side, of_tall.u, length, results.long_vectors);
  leaves.apply_q(solver.width(), tall.at(0, 1).transposed(), tau.at(0, 1), side - 1,
                 of_tall.vh.at(0, 1).transposed(), side - 1, side);
}

}  // namespace

void eigh_by_condensing(Solver& solver, const HostLapack& host, const Matrix& a, Index side,
                        Triangle stored, const Matrix& values, const Matrix& v) {
  const LaneLeaves& leaves = solver.context().lane_leaves();
  const bool is_upper = stored == Triangle::upper;
  const Matrix lower = is_upper ? reversed(a, side, side) : a;
  const Matrix tau = solver.allocate(side, 1, Solver::Use::general);
  leaves.tridiagonalize(solver.width(), lower, side, tau);
  decompose_items(solver, host, a, side, stored, values, v);
  leaves.apply_q(solver.width(), lower.at(1, 0), tau, side - 1,
                 (is_upper ? reversed(v, side, 1) : v).at(1, 0), side - 1, side);
}

void svd_by_condensing(Solver& solver, const HostLapack& host, const Matrix& a, Index rows,
                       Index cols, const SvdResults& results) {
  if (!starts_with_qr(a.type, rows, cols))
    return svd_without_qr(solver, host, a, rows, cols, results);
  const bool is_wide = rows < cols;
  const auto [side, length] = std::minmax(rows, cols);
  const Matrix tall = is_wide ? a.transposed() : a;
  const Matrix tau = solver.allocate(side, 1, Solver::Use::general);
  const Matrix r = solver.allocate(side, side, Solver::Use::general);
  solver.factor_qr(tall, length, side, tau);
  solver.copy(a, r, side, side);
  solver.zero_outside(diagonals_of(is_wide ? Triangle::lower : Triangle::upper), r, side, side);
  svd_without_qr(solver, host, r, side, side, {results.u, results.values, results.vh, side});
  solver.context().lane_leaves().apply_q(solver.width(), tall, tau, side,
                                         is_wide ? results.vh.transposed() : results.u, length,
                                         results.long_vectors);
}

}  // namespace sfc::linalg
