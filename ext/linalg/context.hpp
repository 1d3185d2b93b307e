// What the steps of one routine share: its type, its leaves, and its threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <new>

#include "core/product.hpp"
#include "engine/engine.hpp"
#include "kernels/leaves.hpp"

namespace sfc::linalg {

class Context {
 public:
  // `multiply_adds` is roughly those of the whole routine. It runs on the family that the options
  // name if that has leaves, and otherwise on the best one that has.
  Context(Type type, double multiply_adds, const Options& options, Interrupt& interrupt);

  Type type() const { return type_; }
  Index size() const { return size_of(type_); }
  const Family& family() const { return *options_.kernel; }
  const Leaves& leaves() const { return family().set->leaves->single[type_index()]; }
  const LaneLeaves& lane_leaves() const { return family().set->leaves->across_lanes[type_index()]; }
  int threads() const { return options_.threads; }
  // If so, nothing that changes the order of the arithmetic may depend on the number of threads.
  bool is_reproducible() const { return options_.reproducible; }

  // Rough times, for deciding whether a step repays more threads.
  double cycles_to_multiply(double multiply_adds) const;
  double cycles_to_copy(Index rows, Index cols) const;
  int threads_for(double cycles) const;

  void throw_if_interrupted() const {
    if (interrupt_->requested(0)) throw Interrupted();
  }

  // For a leaf on a panel of this many rows. Only a very tall one takes long enough to need it.
  Poll poll_for(Index rows) const;

  void multiply(const Product& product) const;

  // C = C - A B, where A is m x k.
  void subtract_product(Index m, Index n, Index k, const Matrix& a, const Matrix& b,
                        const Matrix& c) const {
    multiply({m, n, k, a, b, c, {}, -1, 1});
  }

  // Copies between any layouts and real types, without conjugating.
  void copy(const Matrix& from, const Matrix& to, Index rows, Index cols) const;
  // The same into a panel that has held something else, whose padding it renews.
  void copy_to_panel(const Matrix& from, const Matrix& panel, Index rows, Index cols) const;

  // As `parallel_rounds`, with `body(context, round, task)` and a context of one thread. It may
  // throw std::bad_alloc, which is passed on once all tasks have run.
  template <class Body>
  void in_rounds(double cycles, Index rounds, Index tasks, const Body& body) const {
    std::atomic<bool> lacks_memory{false};
    parallel_rounds(team_for(cycles), rounds, tasks, [&](Index round, Index task, int /*thread*/) {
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
    const Index bands = band_count(cycles);
    if (bands == 1 || lines <= step) return body(*this, Range{0, lines});
    const Index length = round_up(ceil_div(lines, bands), step);
    in_rounds(cycles, 1, ceil_div(lines, length),
              [&](const Context& alone, Index /*round*/, Index band) {
                body(alone, Range{0, lines}.block(band, length));
              });
  }

 private:
  int type_index() const { return static_cast<int>(type_) - static_cast<int>(Type::f32); }
  Context alone(Interrupt& interrupt) const;
  Team team_for(double cycles) const;
  Index band_count(double cycles) const;

  Type type_;
  Options options_;
  Interrupt* interrupt_;
};

}  // namespace sfc::linalg
