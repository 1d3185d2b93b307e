// The outer loop of LU and QR: factorise a block column, which is a few adjacent columns, update
// the columns to its right, and go on to the next.
//
// Factorising a block column is hardly work for more than one thread. So the thread that updates
// the next one factorises it at once, while the others are still updating the rest:
//
//     done    next      the rest
//   +------+--------+------+------+------+
//   |      | T0:    | T0   | T1   | T1   |    Each band of columns takes the updates in
//   |  k   | update |                    |    order, and waits for nothing else. There
//   |      | then   | update by block k  |    is no barrier.
//   |      | factor |                    |
//   +------+--------+------+------+------+
#pragma once

#include <atomic>
#include <vector>

#include "linalg/block_sizes.hpp"
#include "routine/context.hpp"
#include "runtime/rehearsal.hpp"
#include "runtime/spin.hpp"

namespace sfc::linalg {

// Calls `factor(context, block)` and `update(context, block, columns)`. Only one `factor` runs at a
// time, and the loop ends early if one returns false.
template <class Factor, class Update>
void for_each_block(const Context& context, const Blocking& blocking, const Factor& factor,
                    const Update& update) {
  const Range diagonal{0, std::min(blocking.rows, blocking.cols)};
  const Index blocks = ceil_div(diagonal.end, blocking.block_cols);
  const Index bands = ceil_div(blocking.cols, blocking.band_cols);
  const auto block = [&](Index k) { return diagonal.block(k, blocking.block_cols); };
  const double task_cycles = context.cycles_to_multiply(
      real(blocking.rows) * real(blocking.block_cols) * real(blocking.band_cols));

  // With too few bands for the threads, they share each product instead. They also do if a task
  // would keep Ctrl-C waiting.
  constexpr double kLongestUpdateCycles = 1e8;
  constexpr Index kBandsPerThread = 2;
  // In a matrix that is just large enough for a second thread, only this share of the work is
  // updates that can run while another thread factorises. Zen 5.
  constexpr double kShareThatOverlaps = 0.25;
  const double cycles = task_cycles * real(bands) * real(blocks) / 3;
  const bool suits_threads = context.threads() > 1 &&
                             context.threads_for(kShareThatOverlaps * cycles) > 1 &&
                             bands >= kBandsPerThread * context.threads();
  if (blocks < 2 || task_cycles > kLongestUpdateCycles ||
      !(suits_threads || context.is_reproducible())) {
    for (Index k = 0; k < blocks; ++k) {
      if (!factor(context, block(k))) return;
      update(context, block(k), Range{block(k).end, blocking.cols});
    }
    return;
  }

  if (!factor(context, block(0))) return;
  struct alignas(64) Count {
    std::atomic<Index> value{0};
  };
  std::vector<Count> updates(bands);
  Count last_factorised;
  std::atomic<bool> has_failed{false};
  const auto run_task = [&](const Context& alone, Index k, Index band) {
    Range columns = Range{0, blocking.cols}.block(band, blocking.band_cols);
    columns.begin = std::max(columns.begin, block(k).end);
    if (columns.size() <= 0) return;
    wait_until(
        [&] { return has_failed || (last_factorised.value >= k && updates[band].value == k); });
    if (has_failed) return;
    const auto update_band = [&] {
      update(alone, block(k), columns);
      ++updates[band].value;
    };
    try {
      if (columns.begin > block(k).end || k + 1 == blocks) return update_band();
      Rehearsal::in_sequence([&] {
        update_band();
        if (factor(alone, block(k + 1))) {
          ++last_factorised.value;
        } else {
          has_failed = true;
        }
      });
    } catch (const std::bad_alloc&) {
      has_failed = true;
      throw;
    }
  };
  context.in_rounds(cycles, blocks, bands, run_task);
}

}  // namespace sfc::linalg
