// How work is shared among threads: how many take part, and how large their tasks are. Products,
// routines and copies all follow these rules. Work is measured in cycles of one core.
#pragma once

#include <algorithm>

#include "core/range.hpp"

namespace sfc {

// The least work that repays handing a share to another thread. Measured on Zen 3 and Zen 5.
constexpr double kCyclesPerThread = 7e3;

// Less work than this does not repay waking a thread that sleeps. Measured on the same two.
constexpr double kCyclesToWake = 150e3;

// Each thread gets this many tasks, so that all finish at about the same time. Measured on Zen 5
// for the bands of a triangle, and assumed for other work.
constexpr Index kTasksPerThread = 4;

// Ctrl-C is only noticed between tasks, so none should take longer than this.
constexpr double kLongestTaskCycles = 2e7;

// Returns how many threads the work repays, up to `most`.
constexpr int useful_threads(double cycles, int most) {
  // Workers wake each other, so each thread after the second needs less work to pay off. Assumed.
  constexpr double kCyclesPerFurtherThread = 2.5e3;
  const double beyond_two = (cycles - 2 * kCyclesPerThread) / kCyclesPerFurtherThread;
  return static_cast<int>(std::min<double>(beyond_two < 0 ? 1 : 2 + beyond_two, most));
}

// Whether each thread should take whole items of a stack, so that it never waits for another. If
// not, the threads share each item in turn. That is better for long items, and for a few that
// would leave some threads idle although one item could occupy them all.
constexpr bool threads_take_whole_items(Index items, double item_cycles, int threads,
                                        int threads_for_one_item) {
  return item_cycles < kLongestTaskCycles && (items % threads == 0 || items > threads_for_one_item);
}

// Returns how many tasks to cut the work into.
constexpr Index task_count(double cycles, int threads) {
  return std::max(threads == 1 ? 1 : kTasksPerThread * threads,
                  static_cast<Index>(cycles / kLongestTaskCycles));
}

}  // namespace sfc
