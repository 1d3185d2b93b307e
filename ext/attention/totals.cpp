#include "attention/totals.hpp"

#include <algorithm>
#include <cmath>

#include "elements/elements.hpp"

namespace sfc::attention {

Totals::Totals(const Schedule& schedule, Arena& arena)
    : schedule_(schedule),
      accumulators_(allocate_floats(arena, schedule.task_rows(), schedule.problem.value_width)),
      maxima_(allocate_floats(arena, 1, schedule.task_rows()).data),
      sums_(allocate_floats(arena, 1, schedule.task_rows()).data) {}

void Totals::clear(const Task& task) const {
  std::fill_n(accumulators_.data, task.rows * accumulators_.stride, 0.0F);
  std::fill_n(maxima_, task.rows, kLowestScore);
  std::fill_n(sums_, task.rows, 0.0F);
}

void Totals::merge(const Task& task, const Totals& layer) const {
  for (Index row = 0; row < task.rows; ++row) {
    const float maximum = std::max(maxima_[row], layer.maxima_[row]);
    const float ours = std::exp(maxima_[row] - maximum);
    const float theirs = std::exp(layer.maxima_[row] - maximum);
    maxima_[row] = maximum;
    sums_[row] = ours * sums_[row] + theirs * layer.sums_[row];
    float* const to = accumulators_.at(row).data;
    const float* const from = layer.accumulators_.at(row).data;
    for (Index col = 0; col < schedule_.problem.value_width; ++col)
      to[col] = ours * to[col] + theirs * from[col];
  }
}

void Totals::finish(const Task& task) const {
  const Problem& problem = schedule_.problem;
  // A row that has seen no key has a sum of zero, and any other one of at least 1.
  for (Index row = 0; row < task.rows; ++row) sums_[row] = 1 / (sums_[row] == 0 ? 1 : sums_[row]);
  schedule_.softmax->rescale(accumulators_, task.rows, problem.value_width, sums_, {});
  const Index group = problem.group();
  for (Index head = 0; head < group; ++head) {
    const Matrix result = problem.result.of(task.sequence, task.key_head * group + head);
    elements().convert(rows_of_head(matrix_of(accumulators_), head, group),
                       result.at(task.queries.begin, 0), task.queries.size(), problem.value_width);
  }
}

}  // namespace sfc::attention
