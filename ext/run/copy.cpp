#include "run/copy.hpp"

#include <algorithm>

#include "core/thread_costs.hpp"
#include "elements/elements.hpp"
#include "runtime/parallel_for.hpp"
#include "runtime/thread_limit.hpp"

namespace sfc {

void copy_stack(const Matrix& from, const Matrix& to, Index rows, Index cols, const Batch& batch,
                const Options& options) {
  // A task copies about this many elements: a band of a large matrix, or several small ones.
  // Assumed.
  constexpr Index kTaskElements = 8192;
  constexpr Index kRowStep = 16;
  Index items = 1;
  for (int axis = 0; axis < batch.rank; ++axis) items *= batch.axes[axis].size;
  const Index height = round_up(ceil_div(kTaskElements, cols), kRowStep);
  const Index bands = ceil_div(rows, height);
  const Index bands_of_task = ceil_div(kTaskElements, std::min(rows, height) * cols);
  const Index tasks = ceil_div(items * bands, bands_of_task);
  const double cycles = real(items * rows * cols);  // about one for each element
  Interrupt never;
  const Team team{.threads = static_cast<int>(std::min<Index>(
                      options.threads > 0 ? options.threads : thread_limit(), tasks)),
                  .interrupt = never,
                  .is_brief = cycles < kCyclesToWake,
                  .adapts_to_load = true};
  parallel_for(team, tasks, [&](Index task, int /*thread*/) {
    const Range some = Range{0, items * bands}.block(task, bands_of_task);
    for (Index i = some.begin; i < some.end; ++i) {
      const Range band = Range{0, rows}.block(i % bands, height);
      Matrix source = from.at(band.begin, 0);
      Matrix target = to.at(band.begin, 0);
      Index item = i / bands;
      for (int axis = batch.rank - 1; axis >= 0; item /= batch.axes[axis--].size) {
        source.data += item % batch.axes[axis].size * batch.axes[axis].a_stride;
        target.data += item % batch.axes[axis].size * batch.axes[axis].c_stride;
      }
      elements().convert(source, target, band.size(), cols);
    }
  });
}

}  // namespace sfc
