#include "python/linalg_doubts.hpp"

#include <algorithm>
#include <cstring>

#include "elements/elements.hpp"
#include "python/arrays.hpp"
#include "python/fallback.hpp"
#include "routine/buffers.hpp"

namespace sfc::python {
namespace {

using linalg::Item;
using linalg::Routine;
using linalg::StackAxis;

// How a routine uses one operand. That has no elements if the routine does not use it.
struct Usage {
  Matrix Item::*matrix;
  Index StackAxis::*stride;
  Index rows = 0;
  Index cols = 0;
  int rank = 2;
};

bool have_same_bits(const Matrix& x, const Matrix& y, Index rows, Index cols) {
  const Index size = size_of(x.type);
  const Index run_cols = x.col_stride == size ? cols : 1;
  const Index run_rows = run_cols == cols && x.row_stride == cols * size ? rows : 1;
  for (Index row = 0; row < rows; row += run_rows) {
    for (Index col = 0; col < cols; col += run_cols) {
      if (std::memcmp(x.at(row, col).data, y.at(row, col).data, run_rows * run_cols * size) != 0)
        return false;
    }
  }
  return true;
}

// Hands runs of consecutive items to NumPy's loops.
class Referee {
 public:
  Referee(const LinalgUfuncs& ufuncs, const linalg::Problem& problem)
      : ufuncs_(ufuncs),
        p_(problem),
        k_(std::min(p_.m, p_.n)),
        axis_(p_.stack.empty() ? StackAxis{1} : p_.stack[0]) {
    inputs_[0] = {&Item::a, &StackAxis::a, p_.m, p_.n};
    if (p_.routine == Routine::solve) inputs_[1] = {&Item::b, &StackAxis::b, p_.n, p_.sides};
    if (p_.routine == Routine::qr_q) inputs_[1] = y(k_, 1, 1);
    results_ = results();
  }

  // Returns how many items, from this one on, it can take at once.
  Index longest_run(Index first) const {
    constexpr Index kMostElements = 4096;  // so that copies of them stay in cache
    return std::clamp<Index>(kMostElements / (p_.m * (p_.n + p_.sides)), 1,
                             axis_.size - first % axis_.size);
  }

  // Returns the floating-point errors.
  int decide(const Item& first, Index count) {
    buffers_.clear();
    first_ = first;
    count_ = count;
    const bool factors_qr = p_.routine == Routine::qr || p_.routine == Routine::qr_raw;
    const LoopArgument a = load(inputs_[0], factors_qr);
    if (factors_qr) return decide_qr(a);
    std::array<LoopArgument, 4> arguments{a};
    std::size_t used = 1;
    if (inputs_[1].rows > 0) arguments[used++] = load(inputs_[1]);
    const LoopArgument* room = &arguments[used];
    for (const Usage& usage : results_) {
      if (usage.rows > 0) arguments[used++] = room_for(usage);
    }
    const int errors = call(p_.routine, std::span(arguments).first(used));
    // In single precision, a determinant can go out of range here.
    for (const Usage& usage : results_) {
      if (usage.rows > 0) store(*room++, usage);
    }
    return errors | (PyUFunc_getfperr() & (NPY_FPE_OVERFLOW | NPY_FPE_UNDERFLOW));
  }

  // Copies the results of an item that has the same inputs, and returns whether it has.
  bool repeat(const Item& decided, const Item& item) const {
    for (const Usage& usage : inputs_) {
      if (usage.rows > 0 &&
          !have_same_bits(decided.*usage.matrix, item.*usage.matrix, usage.rows, usage.cols))
        return false;
    }
    for (const Usage& usage : results_) {
      if (usage.rows > 0)
        elements().convert(decided.*usage.matrix, item.*usage.matrix, usage.rows, usage.cols);
    }
    return true;
  }

 private:
  static Usage x(Index rows, Index cols, int rank = 2) {
    return {&Item::x, &StackAxis::x, rows, cols, rank};
  }
  static Usage y(Index rows, Index cols, int rank = 2) {
    return {&Item::y, &StackAxis::y, rows, cols, rank};
  }

  // They are in NumPy's order.
  std::array<Usage, 3> results() const {
    switch (p_.routine) {
      case Routine::solve:
      case Routine::qr_q: return {x(p_.m, p_.sides)};
      case Routine::det: return {x(1, 1, 0)};
      case Routine::slogdet: return {x(1, 1, 0), y(1, 1, 0)};
      case Routine::qr: return {x(p_.m, p_.sides), y(std::max(k_, p_.sides), p_.n)};
      case Routine::qr_raw: return {x(p_.m, p_.n), y(k_, 1, 1)};
      case Routine::eigvalsh:
      case Routine::svdvals: return {y(k_, 1, 1)};
      case Routine::eigh: return {y(k_, 1, 1), x(k_, k_)};
      case Routine::svd:
        return {x(p_.m, std::min(p_.m, p_.sides)),
                y(k_, 1, 1),
                {&Item::z, &StackAxis::z, std::min(p_.n, p_.sides), p_.n}};
      default: return {x(p_.m, p_.n)};
    }
  }

  int decide_qr(const LoopArgument& a) {
    const LoopArgument tau = in_buffer({nullptr, nullptr, k_, 1, 1}, a.matrix.type);
    int errors = call(Routine::qr_raw, std::array{a, tau});
    if (p_.routine == Routine::qr_raw) {
      store(a, results_[0]);
      store(tau, results_[1]);
      return errors;
    }
    if (p_.sides > 0) {
      const LoopArgument q = room_for(results_[0]);
      errors |= call(Routine::qr_q, std::array{a, tau, q});
      store(q, results_[0]);
    }
    for (Index row = 0; row < count_ * p_.m; ++row)
      std::memset(a.matrix.at(row, 0).data, 0, std::min(row % p_.m, p_.n) * a.matrix.col_stride);
    store(a, results_[1]);
    return errors;
  }

  int call(Routine routine, std::span<const LoopArgument> arguments) const {
    const bool has_modes = routine == Routine::qr_q || routine == Routine::svd;
    const QrMode mode = has_modes && p_.sides > k_ ? QrMode::complete : QrMode::reduced;
    const LinalgUfunc& ufunc = *std::ranges::find_if(ufuncs_, [&](const LinalgUfunc& each) {
      return each.routine == routine && each.triangle == p_.stored && each.mode == mode;
    });
    return ufunc.call_loop({count_, p_.m, routine == Routine::solve ? p_.sides : p_.n, k_},
                           arguments);
  }

  LoopArgument as_given(const Usage& usage) const {
    return {first_.*usage.matrix, axis_.*usage.stride, usage.rank};
  }

  LoopArgument in_buffer(const Usage& usage, Type type) {
    const Index row_bytes = usage.cols * size_of(type);
    return {{buffers_.allocate(count_ * usage.rows * row_bytes), row_bytes, size_of(type), type},
            usage.rows * row_bytes,
            usage.rank};
  }

  // Returns the operand itself if a loop can take it, and otherwise a buffer in its place.
  LoopArgument room_for(const Usage& usage, bool needs_copy = false) {
    const LoopArgument given = as_given(usage);
    const Type type = is_complex(given.matrix.type) ? Type::c128 : Type::f64;
    const bool is_usable = given.matrix.type == type && is_aligned(given.matrix) &&
                           given.item_stride % size_of(type) == 0;
    return is_usable && !needs_copy ? given : in_buffer(usage, type);
  }

  LoopArgument load(const Usage& usage, bool needs_copy = false) {
    const LoopArgument room = room_for(usage, needs_copy);
    copy(as_given(usage), room, usage);
    return room;
  }

  void store(const LoopArgument& room, const Usage& usage) const {
    copy(room, as_given(usage), usage);
  }

  void copy(LoopArgument from, LoopArgument to, const Usage& usage) const {
    for (Index item = 0; item < count_ && from.matrix.data != to.matrix.data; ++item) {
      elements().convert(from.matrix, to.matrix, usage.rows, usage.cols);
      from.matrix.data += from.item_stride;
      to.matrix.data += to.item_stride;
    }
  }

  const LinalgUfuncs& ufuncs_;
  const linalg::Problem& p_;
  Index k_;
  StackAxis axis_;
  std::array<Usage, 2> inputs_{};
  std::array<Usage, 3> results_{};
  Buffers buffers_;
  Item first_;
  Index count_ = 0;
};

}  // namespace

int settle_doubts(const LinalgUfuncs& ufuncs, const linalg::Problem& problem,
                  std::span<const linalg::Trouble> doubts, bool stops_at_failure) {
  int errors = 0;
  const auto settle = [&] {
    Referee referee(ufuncs, problem);
    const auto operands = [&](Index item) { return problem.first.at(problem.stack, item); };
    const bool are_all_declined = doubts[0].kind == linalg::Trouble::Kind::declined;
    const Index total = are_all_declined ? count_of(problem.stack) : std::ssize(doubts);
    const auto item_at = [&](Index i) { return are_all_declined ? i : doubts[i].item; };
    // The masked matrices of an image are all alike, so NumPy need see only one of them.
    std::optional<Item> decided;
    for (Index i = 0, count = 0; i < total; i += count) {
      const Item first = operands(item_at(i));
      count = 1;
      if (decided && referee.repeat(*decided, first)) continue;
      const Index most = std::min(total - i, referee.longest_run(item_at(i)));
      while (count < most && item_at(i + count) == item_at(i) + count) ++count;
      errors |= referee.decide(first, count);
      if (stops_at_failure && (errors & NPY_FPE_INVALID) != 0) break;
      decided = operands(item_at(i + count - 1));
    }
    return true;
  };
  const auto describe = [&] {
    const npy_intp shape[] = {problem.m, problem.n};
    return std::string(reason_for(doubts[0].kind)) + kReasonEnd +
           linalg::kRoutineNames[static_cast<int>(problem.routine)] + " " + name_of(problem.type) +
           " " + text_of(shape);
  };
  fall_back(describe, settle);
  return errors;
}

}  // namespace sfc::python
