// Which keys of a block each row of a band sees, by its mask and by causality.
#pragma once

#include "attention/schedule.hpp"
#include "kernels/softmax.hpp"
#include "operands/prefetch_list.hpp"
#include "runtime/scratch.hpp"

namespace sfc::attention {

class Visibility {
 public:
  Visibility(const Schedule& schedule, Arena& arena);

  // Fills `rows()` for a band. Returns how many of the keys reach the last one that causality lets
  // any of the rows see.
  Index describe(const Task& task, Range band, Range keys);
  // Drops the keys at the end of each row that its mask hides, and returns that number again.
  Index trim(Range band);

  void list_prefetches(const Task& task, Range band, Range keys, PrefetchList& list) const;

  const ScoreRow* rows() const { return rows_; }
  Type mask_type() const { return mask_type_; }

 private:
  const Schedule& schedule_;
  Type mask_type_;  // as the softmax reads it
  ScoreRow* rows_;
  char* converted_;  // for a mask of another type or layout
};

}  // namespace sfc::attention
