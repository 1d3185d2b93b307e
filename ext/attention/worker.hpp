// One thread's buffers, and the loop that takes a task through its keys.
#pragma once

#include <optional>

#include "attention/totals.hpp"
#include "attention/visibility.hpp"
#include "operands/micro_panels.hpp"

namespace sfc::attention {

class Worker {
 public:
  Worker(const Schedule& schedule, Arena& arena);

  // Leaves the totals incomplete if it is interrupted.
  void run(const Task& task, const Totals& totals, Interrupt& interrupt, int thread);

 private:
  void gather_queries(const Task& task) const;
  void load(const Task& task, Range keys);
  Index find_visible_keys(const Task& task, Range band, Range keys);
  bool can_skip_hidden_keys(const Task& task, Range keys) const;
  void score(Range band, Index keys, PrefetchRanges next) const;
  void add_values(Range band, Index keys, Floats accumulators) const;
  Panel left_operand(const Kernel& kernel, const Matrix& rows, Index count, Index depth) const;

  const Schedule& schedule_;
  const Problem& problem_;
  Visibility visibility_;
  Index depth_;  // of the product for the scores, with its padding
  Matrix queries_;
  Floats scores_;
  Matrix weights_;
  float* corrections_;
  Floats weighted_values_;  // of one band and one block
  char* staged_;  // a band's left operand for a matrix engine, or the scores of inner products
  // The current block of keys, and the same packed.
  Matrix k_;
  Matrix v_;
  MicroPanels packed_k_;
  MicroPanels packed_v_;
  std::optional<bool> can_skip_;  // found out when a band first has hidden keys in this block
};

}  // namespace sfc::attention
