// The outer loop of LU and QR: factorise a panel of columns, update the columns to its right, and
// go on to the next panel.
//
// A panel has little work for more than one thread. So the thread that updates the next panel's
// columns factorises them at once, while the others are still updating the rest:
//
//     done   next    the rest
//   +------+------+------+------+------+
//   |      | T0:  | T0   | T1   | T1   |     Each block of columns takes the panels in order, and
//   |  k   | up-  |      |      |      |     waits for nothing else. There is no barrier.
//   |      | date,|   update by panel k|
//   |      | then |      |      |      |
//   |      | k + 1|      |      |      |
//   +------+------+------+------+------+
#pragma once

#include <atomic>
#include <vector>

#include "linalg/panel_sizes.hpp"
#include "routine/context.hpp"
#include "runtime/spin.hpp"

namespace sfc::linalg {

// Calls `factor(context, panel)` and `update(context, panel, columns)`. Only one `factor` runs at a
// time, and the loop ends early if one returns false.
template <class Factor, class Update>
void for_each_panel(const Context& context, const Blocking& blocking, const Factor& factor,
                    const Update& update) {
  const Range diagonal{0, std::min(blocking.rows, blocking.cols)};
  const Index panels = ceil_div(diagonal.end, blocking.panel_cols);
  const Index blocks = ceil_div(blocking.cols, blocking.block_cols);
  const auto panel = [&](Index k) { return diagonal.block(k, blocking.panel_cols); };
  const double task_cycles = context.cycles_to_multiply(
      real(blocking.rows) * real(blocking.panel_cols) * real(blocking.block_cols));

  // With too few blocks for the threads, they share each product instead. They also do if a task
  // would keep Ctrl-C waiting.
  constexpr double kLongestTaskCycles = 1e8;
  constexpr Index kBlocksPerThread = 2;
  constexpr double kShareThatOverlaps = 0.25;  // of the work, for a matrix on the verge; Zen 5
  const double cycles = task_cycles * real(blocks) * real(panels) / 3;
  const bool suits_threads = context.threads() > 1 &&
                             context.threads_for(kShareThatOverlaps * cycles) > 1 &&
                             blocks >= kBlocksPerThread * context.threads();
  if (panels < 2 || task_cycles > kLongestTaskCycles ||
      !(suits_threads || context.is_reproducible())) {
    for (Index k = 0; k < panels; ++k) {
      if (!factor(context, panel(k))) return;
      update(context, panel(k), Range{panel(k).end, blocking.cols});
    }
    return;
  }

  if (!factor(context, panel(0))) return;
  struct alignas(64) Count {
    std::atomic<Index> value{0};
  };
  std::vector<Count> updates(blocks);
  Count last_factorised;
  std::atomic<bool> has_failed{false};
  const auto run_task = [&](const Context& alone, Index k, Index block) {
    Range columns = Range{0, blocking.cols}.block(block, blocking.block_cols);
    columns.begin = std::max(columns.begin, panel(k).end);
    if (columns.size() <= 0) return;
    wait_until(
        [&] { return has_failed || (last_factorised.value >= k && updates[block].value == k); });
    if (has_failed) return;
    try {
      update(alone, panel(k), columns);
      ++updates[block].value;
      if (columns.begin > panel(k).end || k + 1 == panels) return;
      if (factor(alone, panel(k + 1))) {
        ++last_factorised.value;
      } else {
        has_failed = true;
      }
    } catch (const std::bad_alloc&) {
      has_failed = true;
      throw;
    }
  };
  context.in_rounds(cycles, panels, blocks, run_task);
}

}  // namespace sfc::linalg
