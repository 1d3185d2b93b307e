// What a task has summed so far for each of its rows, and the way from there to the result.
#pragma once

#include "attention/rows.hpp"
#include "attention/schedule.hpp"

namespace sfc::attention {

// kernels/softmax.hpp explains the maxima and the sums.
class Totals {
 public:
  Totals(const Schedule& schedule, Arena& arena);

  Floats accumulators() const { return accumulators_; }
  float* maxima() const { return maxima_; }
  float* sums() const { return sums_; }

  void clear(const Task& task) const;
  // Adds another layer's totals for the same queries.
  void merge(const Task& task, const Totals& layer) const;
  // Divides by the sums, and rounds into the result.
  void finish(const Task& task) const;

 private:
  const Schedule& schedule_;
  Floats accumulators_;
  float* maxima_;
  float* sums_;
};

}  // namespace sfc::attention
