// What the steps of one routine share: its type, its options, its threads and its Ctrl-C check.
//
// A routine is work that is made of products, such as a factorisation. It counts as one call, so
// its products go through `multiply` here, which does not count them. Whatever else it does in
// parallel goes through `in_bands` or `in_rounds`, whose tasks each get a context of one thread.
#pragma once

#include <algorithm>
#include <atomic>
#include <new>

#include "core/product.hpp"
#include "core/sharing.hpp"
#include "engine/engine.hpp"
#include "kernels/leaves.hpp"

namespace sfc {

// Returns the options for a routine whose products must run on the same family as its leaves, in
// full precision and with the model's plans.
Options options_for_family_of_leaves(const Options& options);

// Returns the team for a step of this many cycles.
Team team_for_routine(int threads, double cycles, const Options& options, Interrupt& interrupt);

class Context {
 public:
  // `multiply_adds` is roughly those of the whole routine. The leaves come from the family that the
  // options name if that has any, and otherwise from the best one that has.
  Context(Type type, double multiply_adds, const Options& options, Interrupt& interrupt);

  // Returns the context for the steps of a complex routine that are real.
  Context for_real_parts() const;

  Type type() const { return type_; }
  Index size() const { return size_of(type_); }
  int threads() const { return options_.threads; }
  // If so, nothing that changes the order of the arithmetic may depend on the number of threads.
  bool is_reproducible() const { return options_.reproducible; }

  // Only the four BLAS types have leaves.
  const Family& family() const { return *family_; }
  bool has_leaves() const { return is_blas_type(type_); }
  const Leaves& leaves() const { return family_->set->leaves->single[leaf_index(type_)]; }
  const LaneLeaves& lane_leaves() const {
    return family_->set->leaves->across_lanes[leaf_index(type_)];
  }

  // Rough times, for deciding whether a step repays more threads.
  double cycles_to_multiply(double multiply_adds) const;
  double cycles_to_copy(Index rows, Index cols) const;
  int threads_for(double cycles) const;

  void throw_if_interrupted() const {
    if (interrupt_->requested(0)) throw Interrupted();
  }

  // Returns the check for Ctrl-C that a leaf needs, if it takes this long.
  Poll poll_for(double cycles) const;

  void multiply(const Product& product) const;

  // C = C - A B, where A is m x k.
  void subtract_product(Index m, Index n, Index k, const Matrix& a, const Matrix& b,
                        const Matrix& c) const {
    multiply({m, n, k, a, b, c, {}, -1, 1});
  }

  // As `parallel_rounds`, with `body(context, round, task)` and a context of one thread. It may
  // throw std::bad_alloc, which is passed on once all tasks have run.
  template <class Body>
  void in_rounds(double cycles, Index rounds, Index tasks, const Body& body) const {
    std::atomic<bool> lacks_memory{false};
    const Team team = team_for_routine(threads_for(cycles), cycles, options_, *interrupt_);
    parallel_rounds(team, rounds, tasks, [&](Index round, Index task, int /*thread*/) {
      Interrupt never;
      try {
        body(alone(never), round, task);
      } catch (const std::bad_alloc&) {
        lacks_memory = true;
      }
    });
    if (lacks_memory) throw std::bad_alloc();
  }

  // Calls `body(context, band)` on bands of `lines` lines in all, each a multiple of `step`.
  template <class Body>
  void in_bands(double cycles, Index lines, Index step, const Body& body) const {
    const Index bands = task_count(cycles, threads_for(cycles));
    if (bands == 1 || lines <= step) return body(*this, Range{0, lines});
    const Index length = round_up(ceil_div(lines, bands), step);
    in_rounds(cycles, 1, ceil_div(lines, length),
              [&](const Context& alone, Index /*round*/, Index band) {
                body(alone, Range{0, lines}.block(band, length));
              });
  }

  // Calls `body(context, items)` on all items of a stack, which take `cycles` in all. Either each
  // thread gets items of its own, or this context gets them all.
  template <class Body>
  void over_items(double cycles, Index items, const Body& body) const {
    const double item_cycles = cycles / real(items);
    if (threads_take_whole_items(items, item_cycles, threads(), threads_for(item_cycles)))
      return in_bands(cycles, items, 1, body);
    body(*this, Range{0, items});
  }

 private:
  Context alone(Interrupt& interrupt) const;

  Type type_;
  const Family* family_;
  Options options_;
  Interrupt* interrupt_;
};

}  // namespace sfc
