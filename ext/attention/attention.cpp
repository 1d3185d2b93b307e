#include "attention/attention.hpp"

#include "attention/worker.hpp"
#include "routine/accounting.hpp"

namespace sfc::attention {
namespace {

// Equal parts of the scratch, each of which holds the buffers of one `Part`.
template <class Part>
class Parts {
 public:
  Parts(const Schedule& schedule, Index count) : schedule_(schedule) {
    Arena measure(1);
    const Part measured(schedule, measure);
    bytes_ = measure.used();
    first_ = scratch_.reserve(count * bytes_);
  }

  Part operator[](Index index) const {
    Arena arena(1, first_ + index * bytes_);
    return Part(schedule_, arena);
  }

 private:
  const Schedule& schedule_;
  Scratch scratch_;
  Index bytes_;
  char* first_;
};

}  // namespace

void attend(const Problem& problem, const Options& options, Interrupt::Check check) {
  const Accounting accounting;
  const Schedule schedule(problem, options);
  const Index tasks = schedule.task_count();
  const Index layers = schedule.layers;
  const Parts<Worker> workers(schedule, schedule.threads);
  const Parts<Totals> totals(schedule, layers > 1 ? tasks : schedule.threads);

  Interrupt interrupt(check);
  Team team = team_for_routine(schedule.threads, schedule.cycles, options, interrupt);
  team.leave = schedule.for_values->leave;
  parallel_for(team, tasks, [&](Index index, int thread) {
    const Task task = schedule.task(index);
    const Totals own = totals[layers > 1 ? index : thread];
    workers[thread].run(task, own, interrupt, thread);
    if (layers == 1) own.finish(task);
  });
  if (layers > 1) {
    const double cycles = real(tasks * schedule.task_rows() * problem.value_width);
    const int threads = useful_threads(cycles, schedule.threads);
    parallel_for(team_for_routine(threads, cycles, options, interrupt), tasks / layers,
                 [&](Index block, int /*thread*/) {
                   const Index first = block * layers;
                   const Task task = schedule.task(first);
                   for (Index layer = first + 1; layer < first + layers; ++layer)
                     totals[first].merge(task, totals[layer]);
                   totals[first].finish(task);
                 });
  }

  const Sizes sizes{problem.sequences * problem.heads, problem.queries, problem.keys,
                    problem.width};
  accounting.finish("attention", sizes, problem.type(), *schedule.family,
                    schedule.reads_in_place() ? Path::dot : Path::tiled, schedule.threads);
}

}  // namespace sfc::attention
