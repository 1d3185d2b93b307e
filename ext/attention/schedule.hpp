// All decisions about one attention: its kernels, its blocks and its tasks. No operand is read.
#pragma once

#include "attention/attention.hpp"
#include "kernels/families.hpp"

namespace sfc::attention {

// What one thread does at a time: these queries of all heads in a group, over these keys.
struct Task {
  Index sequence;
  Index key_head;
  Range queries;
  Range keys;
  Index rows;  // one for each head of each query
};

struct Schedule {
  Schedule(const Problem& given, const Options& options);

  // A few rows do not repay packing, so their kernels read K and V where they lie.
  bool reads_in_place() const { return for_scores->style == Style::dot; }

  // The layers of one block of queries are consecutive tasks.
  Index task_count() const { return problem.sequences * problem.key_heads * query_blocks * layers; }
  Task task(Index index) const;
  Index task_rows() const { return block_queries * problem.group(); }

  const Problem& problem;
  const Family* family;
  const Kernel* for_scores;
  const Kernel* for_values;
  const Softmax* softmax;
  Index block_keys;
  Index band_rows;
  Index kc;          // the most keys that one kernel call adds up
  Index slice_cols;  // the most columns of V that it takes
  Index block_queries;
  Index query_blocks;
  Index layers = 1;
  double cycles;  // on one core, roughly
  int threads = 1;

 private:
  void choose_kernels(const Options& options);
  void share_among_threads(const Options& options);
};

}  // namespace sfc::attention
