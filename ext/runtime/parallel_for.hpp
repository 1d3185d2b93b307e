// A parallel loop that keeps neighbouring tasks on one thread.
//
// Each thread starts on its own share of the indices, which on the curve is a compact patch of C.
// Cores run at uneven speeds, so a thread that finishes early steals from the far end of another's
// share.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>

#include "core/range.hpp"
#include "runtime/load.hpp"
#include "runtime/placement.hpp"
#include "runtime/threads.hpp"

namespace sfc {

// One thread's share of the tasks, which is handed out again in each round. A single atomic word
// counts all tasks ever taken, and those stolen from the back in this round, so the owner and a
// thief never take the same index.
class alignas(64) TaskRange {
 public:
  explicit TaskRange(Range range) : range_(range) {}

  // All tasks of the previous round must already have been taken.
  bool take(Index round, bool from_back, Index& task) {
    std::uint64_t counts = counts_.load(std::memory_order_relaxed);
    for (;;) {
      const std::uint64_t ever = counts >> kBackBits;
      const Index taken = static_cast<Index>(ever) - round * range_.size();
      if (taken >= range_.size()) return false;
      const Index back = taken == 0 ? 0 : static_cast<Index>(counts) & kMostFromBack;
      const bool is_last = from_back && back < kMostFromBack;
      task = is_last ? range_.end - 1 - back : range_.begin + taken - back;
      const std::uint64_t next = (ever + 1) << kBackBits | (back + (is_last ? 1 : 0));
      if (counts_.compare_exchange_weak(counts, next, std::memory_order_relaxed)) return true;
    }
  }

 private:
  static constexpr int kBackBits = 24;
  static constexpr Index kMostFromBack = (Index{1} << kBackBits) - 1;

  Range range_;
  std::atomic<std::uint64_t> counts_{0};
};

struct Team {
  int threads;
  Interrupt& interrupt;
  // Optional. Each thread calls this after its share of a loop.
  void (*leave)() = nullptr;
  // Optional; it must have `places`. Without it, threads take the shares in the order of their
  // numbers.
  const Topology* topology = nullptr;
  bool is_brief = false;        // see `Job::is_brief`
  bool adapts_to_load = false;  // see load.hpp
};

// Calls `body(round, task, thread)` for each task below `count`, in each round, with one wake-up
// and one join in all. There is no barrier between rounds: a task starts once all those of the
// previous round have been taken, and may wait for any of them to end.
//
// `count` must be less than 2^31, and `body` must not throw. Throws Interrupted if the loop
// was stopped, and nothing else.
template <class Body>
void parallel_rounds(const Team& team, Index rounds, Index count, const Body& body) {
  const int threads = count < team.threads ? static_cast<int>(count) : team.threads;
  if (threads <= 1) {
    for (Index round = 0; round < rounds; ++round) {
      for (Index task = 0; task < count && !team.interrupt.requested(0); ++task)
        body(round, task, 0);
    }
    if (team.leave != nullptr) team.leave();
  } else {
    // These are on the stack, since C may be partly written, and an allocation must no longer fail.
    auto* shares = static_cast<TaskRange*>(
        __builtin_alloca_with_align(threads * sizeof(TaskRange), 8 * alignof(TaskRange)));
    auto* slots =
        static_cast<Slot*>(__builtin_alloca_with_align(threads * sizeof(Slot), 8 * alignof(Slot)));
    for (int slot = 0; slot < threads; ++slot)
      new (&shares[slot]) TaskRange(initial_share(count, slot, threads, team.topology));
    std::optional<Placement> placement;
    if (team.topology != nullptr) {
      std::uninitialized_value_construct_n(slots, threads);
      placement.emplace(*team.topology, std::span(slots, threads));
    }
    // A task that has been taken is always run, since another may be waiting for it.
    const auto take_all = [&](int thread) {
      const int slot = placement ? placement->claim_slot(sched_getcpu()) : thread;
      for (Index round = 0; round < rounds; ++round) {
        for (int offset = 0; offset < threads; ++offset) {
          TaskRange& share = shares[(slot + offset) % threads];
          for (Index task = 0; share.take(round, offset > 0, task);) {
            body(round, task, thread);
            if (team.interrupt.requested(thread)) return;
          }
        }
      }
    };
    const auto work = [&](int thread) {
      if (!team.interrupt.requested(thread)) take_all(thread);
      if (team.leave != nullptr) team.leave();
    };
    Job job(work, team.is_brief);
    run_on_threads(team.adapts_to_load ? threads_for_load(threads) : threads, job, team.interrupt);
  }
  team.interrupt.throw_if_stopped();
}

// Calls `body(task, thread)` for each task below `count`.
template <class Body>
void parallel_for(const Team& team, Index count, const Body& body) {
  parallel_rounds(team, 1, count,
                  [&](Index /*round*/, Index task, int thread) { body(task, thread); });
}

}  // namespace sfc
