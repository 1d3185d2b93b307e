#include "linalg/routines.hpp"

#include <mutex>

#include "core/float_state.hpp"
#include "linalg/accounting.hpp"
#include "linalg/diagonals.hpp"

namespace sfc::linalg {
namespace {

using Use = Solver::Use;

// One routine on the solver's current items.
class Steps {
 public:
  Steps(Solver& solver, const Problem& problem, std::vector<Trouble>& troubles)
      : solver_(solver), p_(problem), k_(std::min(problem.m, problem.n)), troubles_(troubles) {}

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
      case Routine::qr_q: return store_q(copy_of(p_.a, p_.m, k_, Use::qr), copy_of(p_.y, k_, 1));
      case Routine::solve_triangular: return solve_triangular();
      case Routine::lu_factor: return lu_factor();
      case Routine::lu_solve: return lu_solve();
      case Routine::cho_solve: return cho_solve();
    }
  }

 private:
  void solve() {
    const Matrix lu = copy_of(p_.a, p_.n, p_.n);
    const Matrix pivots = checked_lu(lu);
    solve_for_b([&](const Matrix& x) { solver_.solve_with_lu(lu, p_.n, pivots, x, p_.sides); });
  }

  void inv() {
    const Matrix lu = copy_of(p_.a, p_.n, p_.n);
    const Matrix pivots = checked_lu(lu);
    produce(p_.x, p_.n, p_.n, [&](const Matrix& x) {
      solver_.set_identity(x, p_.n, p_.n);
      solver_.invert(lu, p_.n, pivots, x);
    });
  }

  // The transpose of an upper factor is the lower factor of the transposed matrix.
  void cholesky() {
    const Triangle triangle = p_.a.matrix.triangle;
    produce(p_.x, p_.n, p_.n, [&](const Matrix& x) {
      solver_.load(p_.a, x, p_.n, p_.n);
      solver_.factor_cholesky(triangle == Triangle::lower ? x : x.transposed(), p_.n);
      check_pivots(solver_, x, p_.n, GoodPivot::positive, troubles_);
      solver_.zero_outside(triangle, x, p_.n, p_.n);
    });
  }

  void det() {
    const Matrix lu = copy_of(p_.a, p_.n, p_.n);
    const Matrix pivots = solver_.allocate_pivots(p_.n);
    solver_.factor_lu(lu, p_.n, p_.n, pivots);
    store_determinants(solver_, p_, lu, pivots, troubles_);
  }

  void qr() {
    const Matrix a = copy_of(p_.a, p_.m, p_.n, Use::qr);
    const Matrix tau = solver_.allocate(k_, 1, Use::general);
    solver_.factor_qr(a, p_.m, p_.n, tau);
    const Index rows = std::max(k_, p_.sides);
    produce(p_.y, rows, p_.n, [&](const Matrix& r) {
      solver_.copy(a, r, k_, p_.n);
      solver_.zero_outside(Triangle::upper, r, rows, p_.n);
    });
    if (p_.sides > 0) store_q(a, tau);
  }

  void qr_raw() {
    const Matrix a = copy_of(p_.a, p_.m, p_.n, Use::qr);
    const Matrix tau = solver_.allocate(k_, 1, Use::general);
    solver_.factor_qr(a, p_.m, p_.n, tau);
    solver_.store(a, p_.x, p_.m, p_.n);
    solver_.store(tau, p_.y, k_, 1);
  }

  void store_q(const Matrix& reflectors, const Matrix& tau) {
    produce(p_.x, p_.m, p_.sides, [&](const Matrix& q) {
      solver_.set_identity(q, p_.m, p_.sides);
      solver_.form_q(reflectors, tau, k_, q, p_.m, p_.sides);
    });
  }

  void solve_triangular() {
    const Triangular t{view_of_a(), p_.n, p_.diagonal};
    if (t.diagonal == Diagonal::stored)
      check_pivots(solver_, t.matrix, p_.n, GoodPivot::nonzero, troubles_);
    solve_for_b(
        [&](const Matrix& x) { solver_.solve(p_.transposes ? t.transposed() : t, x, p_.sides); });
  }

  void lu_factor() {
    produce(p_.x, p_.m, p_.n, [&](const Matrix& lu) {
      solver_.load(p_.a, lu, p_.m, p_.n);
      solver_.store(checked_lu(lu), p_.y, k_, 1);
    });
  }

  void lu_solve() {
    const Matrix lu = view_of_a();
    const Matrix pivots = solver_.allocate_pivots(p_.n);
    solver_.load(p_.y, pivots, p_.n, 1);
    solve_for_b([&](const Matrix& x) {
      if (!p_.transposes) return solver_.solve_with_lu(lu, p_.n, pivots, x, p_.sides);
      solver_.solve({lu.only(Triangle::upper).transposed(), p_.n}, x, p_.sides);
      solver_.solve({lu.only(Triangle::lower).transposed(), p_.n, Diagonal::unit}, x, p_.sides);
      solver_.swap_rows(x, p_.n, p_.sides, pivots, Apply::inverse);
    });
  }

  void cho_solve() {
    const Triangular factor{view_of_a(), p_.n};
    const Triangular lower = factor.matrix.triangle == Triangle::lower ? factor : factor.adjoint();
    solve_for_b([&](const Matrix& x) {
      solver_.solve(lower, x, p_.sides);
      solver_.solve(lower.adjoint(), x, p_.sides);
    });
  }

  // Factorises in place, and returns the pivots.
  Matrix checked_lu(const Matrix& lu) {
    const Matrix pivots = solver_.allocate_pivots(k_);
    solver_.factor_lu(lu, p_.m, p_.n, pivots);
    check_pivots(solver_, lu, k_, GoodPivot::nonzero, troubles_);
    return pivots;
  }

  Matrix copy_of(const Stacked& operand, Index rows, Index cols, Use use = Use::general) {
    const Matrix copy = solver_.allocate(rows, cols, use);
    solver_.load(operand, copy, rows, cols);
    return copy;
  }

  // Returns A for reading only, conjugated if the problem says so.
  Matrix view_of_a() {
    Matrix a =
        solver_.can_use(p_.a, p_.n, p_.n) ? p_.a[solver_.items().begin] : copy_of(p_.a, p_.n, p_.n);
    a.conjugate = p_.conjugates && is_complex(p_.type);
    return a.only(p_.a.matrix.triangle);
  }

  // Lets `fill` compute a result where it belongs, or else in a working matrix that is then stored.
  template <class Fill>
  void produce(const Stacked& result, Index rows, Index cols, const Fill& fill) {
    if (solver_.can_use(result, rows, cols)) return fill(result[solver_.items().begin]);
    const Matrix work = solver_.allocate(rows, cols, Use::general);
    fill(work);
    solver_.store(work, result, rows, cols);
  }

  template <class Solve>
  void solve_for_b(const Solve& solve) {
    if (p_.sides == 0) return;
    produce(p_.x, p_.n, p_.sides, [&](const Matrix& x) {
      solver_.load(p_.b, x, p_.n, p_.sides);
      solve(x);
    });
  }

  Solver& solver_;
  const Problem& p_;
  Index k_;
  std::vector<Trouble>& troubles_;
};

// Returns how many items to take across the lanes at once, or zero to take them one by one.
Index lane_width(const Problem& p, const Context& context) {
  // A vector's worth of matrices must stay in L2. Many right sides fill vectors by themselves, and
  // a few items must be tiny to leave most lanes empty. Tiny ones come in several vectors. Zen 5.
  constexpr Index kLargestSide = 48;
  constexpr Index kLargestBytes = Index{600} << 10;
  const Index most_sides = p.routine == Routine::solve || p.routine == Routine::inv ? 32 : 16;
  constexpr Index kLargestLoneSide = 6;
  constexpr Index kUsualBytes = Index{16} << 10;
  const Index lanes = context.lane_leaves().lanes;
  const Index sides = p.routine == Routine::inv ? p.n : p.sides;
  const Index longest = std::max({p.m, p.n, sides});
  const bool solves = solves_for_b(p.routine) || p.routine == Routine::inv;
  if (std::min(p.m, p.n) > kLargestSide || longest > kLargestBytes ||
      (solves && sides > most_sides))
    return 0;
  const Index bytes = lanes * p.m * (p.n + sides) * context.size();
  const bool are_few = p.count < std::max<Index>(lanes / 2, 2);
  if (bytes > kLargestBytes || (are_few && longest > kLargestLoneSide)) return 0;
  return lanes * std::clamp<Index>(kUsualBytes / bytes, 1, ceil_div(p.count, lanes));
}

// Even a tiny matrix takes this many multiply-adds' time for each element.
constexpr double kMultiplyAddsOfElement = 48;

// Runs a stack that is not empty, with `width` items across the lanes unless that is zero.
std::vector<Trouble> run_stack(const Problem& problem, const Context& context, Index width) {
  const Index step = std::max<Index>(width, 1);

  std::vector<Trouble> troubles;
  std::mutex mutex;
  const auto run_items = [&](const Context& team, Range items) {
    std::vector<Trouble> found;
    const auto work = [&](Solver& solver) {
      for (Index first = items.begin; first < items.end; first += step) {
        team.throw_if_interrupted();
        solver.begin({first, std::min(first + step, items.end)});
        Steps(solver, problem, found).run();
      }
    };
    width > 0 ? with_lane_solver(team, width, std::cref(work))
              : with_blocked_solver(team, std::cref(work));
    if (found.empty()) return;
    const std::lock_guard lock(mutex);
    troubles.insert(troubles.end(), found.begin(), found.end());
  };

  // Threads share each item if it is so large that Ctrl-C would have to wait for it, or that a copy
  // for each thread would exceed the scratch, or if the items would not divide evenly.
  constexpr double kLongestItemCycles = 2e7;
  constexpr Index kItemsPerThread = 4;
  const double cycles = context.cycles_to_multiply(multiply_adds_of(problem));
  const double item_cycles = cycles / real(problem.count);
  const bool divides_well = problem.count % context.threads() == 0 ||
                            problem.count >= kItemsPerThread * context.threads() ||
                            problem.count > context.threads_for(item_cycles / kItemsPerThread);
  const bool fits =
      real(problem.m) * real(problem.n * context.size()) <= real(kThreadScratchLimit / 2);
  if (item_cycles < kLongestItemCycles && fits && divides_well) {
    context.in_bands(cycles, problem.count, step, run_items);
  } else {
    run_items(context, {0, problem.count});
  }
  std::ranges::sort(troubles, {}, &Trouble::item);
  return troubles;
}

// Whether the items are one system with many right sides, which needs only one factorisation.
bool is_one_system(const Problem& p) {
  return solves_for_b(p.routine) && p.count > 1 && p.n > 0 && p.sides == 1 &&
         p.a.item_stride == 0 && p.y.item_stride == 0;
}

// Each item's right side becomes a column, and each item has the troubles of the shared matrix.
std::vector<Trouble> run_as_one_system(const Problem& stack, const Context& context) {
  Problem system = stack;
  system.sides = std::exchange(system.count, 1);
  system.b.matrix.col_stride = stack.b.item_stride;
  system.x.matrix.col_stride = stack.x.item_stride;
  const std::vector<Trouble> shared = run_stack(system, context, 0);
  std::vector<Trouble> troubles;
  for (Index item = 0; item < stack.count && !shared.empty(); ++item) {
    for (const Trouble& each : shared) troubles.push_back({item, each.kind, each.position});
  }
  return troubles;
}

}  // namespace

double multiply_adds_of(const Problem& p) {
  const bool only_solves = solves_for_b(p.routine) && p.routine != Routine::solve;
  const double factorising = only_solves ? 0 : real(std::min(p.m, p.n)) / 3;
  const double solving = real(p.routine == Routine::inv ? p.n : p.sides);
  return real(p.count) * real(p.m) * real(p.n) * (kMultiplyAddsOfElement + factorising + solving);
}

std::vector<Trouble> run_routine(const Problem& problem, const Options& options,
                                 Interrupt::Check check) {
  const Accounting accounting;
  const FloatState flags = float_state();
  Interrupt interrupt(check);
  const Context context(problem.type, multiply_adds_of(problem), options, interrupt);
  Index width = 0;
  std::vector<Trouble> troubles;
  if (is_one_system(problem)) {
    troubles = run_as_one_system(problem, context);
  } else if (problem.count > 0 && problem.m > 0 && problem.n > 0) {
    width = lane_width(problem, context);
    troubles = run_stack(problem, context, width);
  }
  set_float_state(flags);
  accounting.finish(kRoutineNames[static_cast<int>(problem.routine)],
                    {problem.count, problem.m, problem.n, problem.sides}, context,
                    width > 0 ? Path::lanes : Path::blocked);
  return troubles;
}

}  // namespace sfc::linalg
