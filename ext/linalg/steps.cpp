#include "linalg/steps.hpp"

#include "linalg/diagonals.hpp"

namespace sfc::linalg {
namespace {

using Use = Solver::Use;

class Steps {
 public:
  Steps(Solver& solver, const Traversal& traversal, const Item& first)
      : solver_(solver),
        p_(traversal.problem),
        sharing_(traversal.sharing),
        k_(std::min(p_.m, p_.n)),
        a_{first.a, traversal.inner.a},
        b_{first.b, traversal.inner.b},
        x_{first.x, traversal.inner.x},
        y_{first.y, traversal.inner.y},
        z_{first.z, traversal.inner.z} {}

  void run() {
    switch (p_.routine) {
      case Routine::solve: return solve();
      case Routine::inv: return inv();
      case Routine::cholesky:
      case Routine::cho_factor: return cholesky();
      case Routine::det:
      case Routine::slogdet: return det();
      case Routine::qr: return qr();
      case Routine::qr_raw: return qr_raw();
      case Routine::qr_q: return qr_q();
      case Routine::eigvalsh:
      case Routine::eigh: return solver_.eigh(p_, a_, y_, x_);
      case Routine::svdvals:
      case Routine::svd: return solver_.svd(p_, a_, x_, y_, z_);
      case Routine::solve_triangular: return solve_triangular();
      case Routine::lu_factor: return lu_factor();
      case Routine::lu_solve: return lu_solve();
      case Routine::cho_solve: return cho_solve();
    }
  }

 private:
  void solve() {
    const Matrix lu = copy_of(a_, p_.n, p_.n);
    const Matrix pivots = factor_lu(lu);
    solve_for_b([&](const Matrix& x) {
      solver_.solve_with_lu({lu, Triangle::upper, p_.n, p_.diagonal}, pivots, x, p_.sides);
    });
  }

  void inv() {
    const Matrix lu = copy_of(a_, p_.n, p_.n);
    const Matrix pivots = factor_lu(lu);
    produce(x_, p_.n, p_.n, [&](const Matrix& x) {
      solver_.set_identity(x, p_.n, p_.n);
      solver_.invert(lu, p_.n, pivots, x);
    });
  }

  // The transpose of an upper factor is the lower factor of the transposed matrix.
  void cholesky() {
    produce(x_, p_.n, p_.n, [&](const Matrix& x) {
      solver_.load_triangle(a_, p_.stored, x, p_.n);
      solver_.factor_cholesky(p_.stored == Triangle::lower ? x : x.transposed(), p_.n);
      if (!solver_.are_all_troubled()) solver_.zero_outside(diagonals_of(p_.stored), x, p_.n, p_.n);
    });
  }

  void det() {
    const Matrix lu = copy_of(a_, p_.n, p_.n);
    store_determinants(solver_, p_, lu, factor_lu(lu), x_, y_);
  }

  void qr() {
    const Matrix a = copy_of(a_, p_.m, p_.n, Use::qr);
    const Matrix tau = factor_qr(a);
    const Index rows = std::max(k_, p_.sides);
    produce(y_, rows, p_.n, [&](const Matrix& r) {
      solver_.copy(a, r, k_, p_.n);
      solver_.zero_outside(diagonals_of(Triangle::upper), r, rows, p_.n);
    });
    if (p_.sides > 0) store_q(a, tau);
  }

  void qr_raw() {
    const Matrix a = copy_of(a_, p_.m, p_.n, Use::qr);
    const Matrix tau = factor_qr(a);
    if (solver_.are_all_troubled()) return;
    solver_.store(a, x_, p_.m, p_.n);
    solver_.store(tau, y_, k_, 1);
  }

  void qr_q() {
    const Matrix tau = copy_of(y_, k_, 1);
    check_for_nans(solver_, tau.transposed(), 1, k_);
    store_q(copy_of(a_, p_.m, k_, Use::qr), tau);
  }

  void store_q(const Matrix& reflectors, const Matrix& tau) {
    produce(x_, p_.m, p_.sides, [&](const Matrix& q) {
      solver_.set_identity(q, p_.m, p_.sides);
      solver_.form_q(reflectors, tau, k_, q, p_.m, p_.sides);
    });
  }

  void solve_triangular() {
    const Triangular t{view_of_a(), p_.stored, p_.n, p_.diagonal};
    if (t.diagonal != Diagonal::unit) check_for_zeros(solver_, t.matrix, p_.n);
    solve_for_b(
        [&](const Matrix& x) { solver_.solve(p_.transposes ? t.transposed() : t, x, p_.sides); });
  }

  void lu_factor() {
    produce(x_, p_.m, p_.n, [&](const Matrix& lu) {
      solver_.load(a_, lu, p_.m, p_.n);
      solver_.store(factor_lu(lu), y_, k_, 1);
    });
  }

  void lu_solve() {
    const Matrix lu = view_of_a();
    const Matrix pivots = solver_.allocate_pivots(p_.n);
    solver_.load(y_, pivots, p_.n, 1);
    solve_for_b([&](const Matrix& x) {
      if (!p_.transposes)
        return solver_.solve_with_lu({lu, Triangle::upper, p_.n, p_.diagonal}, pivots, x, p_.sides);
      solver_.solve({lu.transposed(), Triangle::lower, p_.n, p_.diagonal}, x, p_.sides);
      solver_.solve({lu.transposed(), Triangle::upper, p_.n, Diagonal::unit}, x, p_.sides);
      solver_.swap_rows(x, p_.n, p_.sides, pivots, Apply::inverse);
    });
  }

  void cho_solve() {
    const Triangular factor{view_of_a(), p_.stored, p_.n, p_.diagonal};
    const Triangular lower = factor.stored == Triangle::lower ? factor : factor.adjoint();
    solve_for_b([&](const Matrix& x) {
      solver_.solve(lower, x, p_.sides);
      solver_.solve(lower.adjoint(), x, p_.sides);
    });
  }

  // These two factorise in place. They return the pivots, and tau.
  Matrix factor_lu(const Matrix& a) {
    const Matrix pivots = solver_.allocate_pivots(k_);
    solver_.factor_lu(a, p_.m, p_.n, pivots);
    return pivots;
  }

  Matrix factor_qr(const Matrix& a) {
    const Matrix tau = solver_.allocate(k_, 1, Use::general);
    solver_.factor_qr(a, p_.m, p_.n, tau);
    check_for_nans(solver_, a, k_, p_.n);
    return tau;
  }

  Matrix copy_of(const Stacked& operand, Index rows, Index cols, Use use = Use::general) {
    const Matrix copy = solver_.allocate(rows, cols, use);
    solver_.load(operand, copy, rows, cols);
    return copy;
  }

  // Returns A for reading only, conjugated if the problem says so.
  Matrix view_of_a() {
    Matrix a = a_[solver_.items().begin];
    if (!solver_.can_use(a_, p_.n, p_.n)) {
      a = solver_.allocate(p_.n, p_.n, Use::general);
      solver_.load_triangle(a_, p_.stored, a, p_.n);
    }
    a.conjugate = p_.conjugates && is_complex(p_.type);
    return a;
  }

  // Lets `fill` compute a result where it belongs, or else in a working matrix that is then stored.
  // Nobody needs the result once every item has a trouble.
  template <class Fill>
  void produce(const Stacked& result, Index rows, Index cols, const Fill& fill, Matrix& work) {
    if (solver_.are_all_troubled()) return;
    if (solver_.can_use(result, rows, cols)) return fill(result[solver_.items().begin]);
    if (work.data == nullptr) work = solver_.allocate(rows, cols, Use::general);
    fill(work);
    solver_.store(work, result, rows, cols);
  }

  template <class Fill>
  void produce(const Stacked& result, Index rows, Index cols, const Fill& fill) {
    Matrix work;
    produce(result, rows, cols, fill, work);
  }

  // Calls `solve` on the right sides of all items that share the matrix.
  template <class Solve>
  void solve_for_b(const Solve& solve) {
    if (p_.sides == 0) return;
    Matrix work;
    for (Index turn = 0; turn < count_of(sharing_); ++turn) {
      if (turn > 0) solver_.context().throw_if_interrupted();
      const Item some = Item{.b = b_.matrix, .x = x_.matrix}.at(sharing_, turn);
      const auto fill = [&](const Matrix& x) {
        solver_.load({some.b, b_.item_stride}, x, p_.n, p_.sides);
        solve(x);
      };
      produce({some.x, x_.item_stride}, p_.n, p_.sides, fill, work);
    }
  }

  Solver& solver_;
  const Problem& p_;
  std::span<const StackAxis> sharing_;
  Index k_;
  Stacked a_;
  Stacked b_;
  Stacked x_;
  Stacked y_;
  Stacked z_;
};

}  // namespace

void run_steps(Solver& solver, const Traversal& traversal, const Item& first) {
  Steps(solver, traversal, first).run();
}

}  // namespace sfc::linalg
