#include "linalg/routines.hpp"

#include <mutex>

#include "core/float_state.hpp"
#include "engine/caller.hpp"
#include "linalg/condensed.hpp"
#include "linalg/steps.hpp"
#include "routine/accounting.hpp"

namespace sfc::linalg {
namespace {

// Roughly how many multiply-adds one matrix takes, with this many right sides in all.
double multiply_adds_of_matrix(const Problem& problem, Index sides) {
  if (is_spectral(problem.routine)) return multiply_adds_of_spectrum(problem.m, problem.n, sides);
  // Even a tiny matrix takes this many multiply-adds' time for each element.
  constexpr double kMultiplyAddsOfElement = 48;
  const bool only_solves = solves_for_b(problem.routine) && problem.routine != Routine::solve;
  const double factorising = only_solves ? 0 : real(std::min(problem.m, problem.n)) / 3;
  const double solving = real(problem.routine == Routine::inv ? problem.n : sides);
  return real(problem.m) * real(problem.n) * (kMultiplyAddsOfElement + factorising + solving);
}

double multiply_adds_of(const Traversal& traversal) {
  const Index sides = traversal.problem.sides * count_of(traversal.sharing);
  return real(traversal.matrices()) * multiply_adds_of_matrix(traversal.problem, sides);
}

// Whether eigenvalues or the SVD are faster across the lanes. Zen 5, with AVX-512 and with AVX2.
bool spectrum_suits_lanes(const Problem& problem, Index count, Index lanes) {
  constexpr Index kTinyWork = 1024;
  const auto [side, length] = std::minmax(problem.m, problem.n);
  if (problem.needs_lapacks_signs())
    return problem.host != nullptr && side <= kLargestUndivided &&
           (count >= lanes || side * side * length <= kTinyWork);
  // Jacobi's method does several times the arithmetic, which only enough busy lanes repay.
  constexpr double kSizeForEachLane = 80;
  const double size = real(side) * (real(side) + real(length) / 3);
  const double weight =
      (is_complex(problem.type) ? 1.3 : 1) * (problem.routine == Routine::svdvals ? 1 : 0.6);
  return side <= kLargestJacobiSide &&
         size * weight <= kSizeForEachLane * real(std::min(count, lanes));
}

// Returns how many items to take across the lanes at once, or zero to take them one by one.
Index lane_width(const Traversal& traversal, const Context& context) {
  const Problem& problem = traversal.problem;
  const Index count = traversal.inner.size;
  // A vector's worth of matrices must stay in L2. Many right sides fill vectors by themselves, and
  // a few items must be tiny to leave most lanes empty. Tiny ones come in several vectors. Zen 5.
  constexpr Index kLargestSide = 48;
  constexpr Index kLargestBytes = Index{600} << 10;
  const Index most_sides =
      problem.routine == Routine::solve || problem.routine == Routine::inv ? 32 : 16;
  constexpr Index kLargestLoneSide = 6;
  constexpr Index kUsualBytes = Index{16} << 10;
  const Index lanes = context.lane_leaves().lanes;
  const Index sides = problem.routine == Routine::inv ? problem.n : problem.sides;
  const Index longest = std::max({problem.m, problem.n, sides});
  const bool solves = solves_for_b(problem.routine) || problem.routine == Routine::inv;
  const bool is_one_system = count == 1 && !traversal.sharing.empty();
  if (is_spectral(problem.routine) && !spectrum_suits_lanes(problem, count, lanes)) return 0;
  if (std::min(problem.m, problem.n) > kLargestSide || longest > kLargestBytes ||
      (solves && sides > most_sides) || is_one_system)
    return 0;
  const Index bytes = lanes * problem.m * (problem.n + sides) * context.size();
  const bool are_few = count < std::max<Index>(lanes / 2, 2);
  if (bytes > kLargestBytes || (are_few && longest > kLargestLoneSide)) return 0;
  return lanes * std::clamp<Index>(kUsualBytes / bytes, 1, ceil_div(count, lanes));
}

// Runs a stack that is not empty, with `width` items across the lanes unless that is zero.
std::vector<Trouble> run_stack(const Traversal& traversal, const Context& context, Index width) {
  const Problem& problem = traversal.problem;
  // A batch is what a solver takes at once. They are numbered along the inner axis first.
  const Index batch_size = std::max<Index>(width, 1);
  const Index inner_batches = ceil_div(traversal.inner.size, batch_size);

  std::vector<Trouble> troubles;
  std::mutex mutex;
  const auto run_batches = [&](const Context& team, Range batches) {
    std::vector<Trouble> found;
    const auto work = [&](Solver& solver) {
      for (Index batch = batches.begin; batch < batches.end; ++batch) {
        team.throw_if_interrupted();
        const Item first = problem.first.at(traversal.outer, batch / inner_batches);
        solver.begin(Range{0, traversal.inner.size}.block(batch % inner_batches, batch_size));
        run_steps(solver, traversal, first);
        for (const auto& [lane, kind, position] : solver.troubles()) {
          const Index steps = solver.items().begin + lane;
          found.push_back({first.number + steps * traversal.inner.number, kind, position});
        }
      }
    };
    width > 0 ? with_lane_solver(team, width, std::cref(work))
              : with_blocked_solver(team, std::cref(work));
    if (found.empty()) return;
    const std::lock_guard lock(mutex);
    troubles.insert(troubles.end(), found.begin(), found.end());
  };

  // Threads share each item if a copy for each of them would exceed the scratch.
  const bool fits =
      real(problem.m) * real(problem.n * context.size()) <= real(kThreadScratchLimit / 2);
  const Index batches = inner_batches * count_of(traversal.outer);
  if (fits) {
    context.over_items(context.cycles_to_multiply(multiply_adds_of(traversal)), batches,
                       run_batches);
  } else {
    run_batches(context, {0, batches});
  }
  return traversal.for_all_sharers(std::move(troubles));
}

}  // namespace

double multiply_adds_of(const Problem& problem) {
  return real(count_of(problem.stack)) * multiply_adds_of_matrix(problem, problem.sides);
}

std::vector<Trouble> run_routine(const Problem& problem, const Options& options,
                                 Interrupt::Check check) {
  const Accounting accounting;
  const FloatState flags = float_state();
  Interrupt interrupt(check);
  const Traversal traversal(problem);
  const Context context(problem.type, multiply_adds_of(traversal),
                        options_for_family_of_leaves(options), interrupt);
  const Index count = count_of(problem.stack);
  Index width = 0;
  std::vector<Trouble> troubles;
  if (count > 0 && problem.m > 0 && problem.n > 0) {
    width = lane_width(traversal, context);
    if (width == 0 && is_spectral(problem.routine) && problem.host == nullptr) {
      set_float_state(flags);
      return {{0, Trouble::Kind::declined, 0}};
    }
    troubles = run_stack(traversal, context, width);
  }
  set_float_state(flags);
  accounting.finish(kRoutineNames[static_cast<int>(problem.routine)],
                    {count, problem.m, problem.n, problem.sides}, context,
                    width > 0 ? Path::lanes : Path::blocked);
  return troubles;
}

std::optional<Index> run_lstsq(const LeastSquares& problem, const HostLapack& host,
                               const Options& options, Interrupt::Check check) {
  const Accounting accounting;
  const FloatState flags = float_state();
  Interrupt interrupt(check);
  const Context context(problem.x.type,
                        multiply_adds_of_spectrum(problem.rows, problem.cols, problem.sides),
                        options_for_family_of_leaves(options), interrupt);
  const std::optional<Index> rank = lstsq(context, host, problem);
  set_float_state(flags);
  if (rank)
    accounting.finish("lstsq", {1, problem.rows, problem.cols, problem.sides}, context,
                      Path::blocked);
  return rank;
}

}  // namespace sfc::linalg
