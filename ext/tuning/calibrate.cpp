#include "tuning/calibrate.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <vector>

#include "kernels/select.hpp"
#include "operands/plain_source.hpp"
#include "runtime/clock.hpp"
#include "runtime/parallel_for.hpp"
#include "runtime/scratch.hpp"

namespace sfc {
namespace {

// Returns the seconds that `step(thread)` takes while all threads run it, as the median of several
// rounds.
template <class Step>
double seconds_per_step(const Team& team, const Step& step, int round_count = 7) {
  constexpr double kRoundSeconds = 0.015;
  std::vector<double> rounds(round_count);
  for (double& round : rounds) {
    std::vector<double> steps(team.threads);
    const auto start = Clock::now();
    parallel_for(team, team.threads, [&](Index task, int /*thread*/) {
      double count = 0;
      for (; count == 0 || seconds_since(start) < kRoundSeconds; ++count) step(task);
      steps[task] = count;
    });
    round = seconds_since(start) * team.threads / std::accumulate(steps.begin(), steps.end(), 0.0);
  }
  std::ranges::sort(rounds);
  return rounds[rounds.size() / 2];
}

// One buffer for each thread. Every byte is 0x3C, which is a small normal number in every type.
class ThreadBuffers {
 public:
  ThreadBuffers(int threads, Index bytes)
      : bytes_(round_up(bytes, 4096)), pages_(threads * bytes_) {
    std::memset(pages_.data(), 0x3C, pages_.size());
  }
  char* operator[](Index thread) const { return pages_.data() + thread * bytes_; }

 private:
  Index bytes_;
  Pages pages_;
};

double measure_flop(const Kernel& kernel, const Team& team) {
  constexpr int kRounds = 41;  // predictions depend mostly on this rate, so it gets more rounds
  const Index depth =
      round_up(host_cpu().l2 / 4 / ((kernel.tile_rows + kernel.tile_cols) * size_of(kernel.a.type)),
               kernel.depth_step);
  const ThreadBuffers a(team.threads,
                        MicroPanels{nullptr, kernel.a, depth}.bytes(kernel.tile_rows));
  const ThreadBuffers b(team.threads,
                        MicroPanels{nullptr, kernel.b, depth}.bytes(kernel.tile_cols));
  const ThreadBuffers accumulators(
      team.threads, kernel.tile_rows * kernel.tile_cols * size_of(kernel.accumulator_type));
  const double seconds = seconds_per_step(
      {team.threads, team.interrupt, kernel.leave},
      [&](Index thread) {
        kernel.multiply({MicroPanels{a[thread], kernel.a, depth}.panel(),
                         MicroPanels{b[thread], kernel.b, depth}.panel(), accumulators[thread],
                         kernel.tile_cols, kernel.tile_rows, kernel.tile_cols, depth});
      },
      kRounds);
  return seconds / static_cast<double>(flops_in_multiply_add(kernel) * kernel.tile_rows *
                                       kernel.tile_cols * depth);
}

// Times a matrix-vector product, which does little but read.
double measure_byte(Index bytes, const Team& team) {
  constexpr Index kDepth = 4096;
  const Kernel& kernel =
      *select_kernel({{Type::f32, Type::f32, Type::f32}, Style::dot}, nullptr, host_cpu()).kernel;
  const Index rows = round_up(ceil_div(bytes, 4 * kDepth), 4);
  const ThreadBuffers matrix(team.threads, 4 * rows * kDepth);
  const ThreadBuffers accumulators(team.threads, 4 * rows);
  const double seconds = seconds_per_step(team, [&](Index thread) {
    const Panel lines{matrix[thread], kDepth, kDepth, 1, false};
    if (kernel.style == Style::dot)
      kernel.multiply({lines, lines, accumulators[thread], 1, rows, 1, kDepth});
  });
  return seconds / static_cast<double>(4 * rows * kDepth);
}

double measure_packed_byte(const Kernel& kernel, const Team& team) {
  const Index size = size_of(kernel.a.type);
  const Index depth = round_up(512, kernel.depth_step);
  const Index lines = std::lcm(kernel.tile_rows, kernel.tile_cols) * 10;
  const ThreadBuffers source(team.threads, lines * depth * size);
  const ThreadBuffers packed(team.threads, lines * depth * size);
  const double seconds = seconds_per_step(team, [&](Index thread) {
    const auto pack_all = [&](const Matrix& matrix, const Layout& layout, Index block) {
      for (Index line = 0; line < lines; line += block) {
        PlainSource(matrix, lines, depth)
            .pack({line, line + block}, {0, depth}, kernel.depth_step,
                  MicroPanels{packed[thread], layout, depth}.from(line, 0));
      }
    };
    pack_all({source[thread], depth * size, size, kernel.a.type}, kernel.a, kernel.tile_rows);
    pack_all({source[thread], size, lines * size, kernel.b.type}, kernel.b, kernel.tile_cols);
  });
  return seconds / static_cast<double>(2 * lines * depth * size);
}

// Times what a parallel loop takes beyond its tasks, which are long enough for every thread to get
// one.
double measure_barrier(const Team& team) {
  constexpr double kTaskSeconds = 20e-6;
  const double seconds = seconds_per_step({1, team.interrupt}, [&](Index /*thread*/) {
    parallel_for(team, team.threads, [](Index /*task*/, int /*thread*/) {
      for (const auto start = Clock::now(); seconds_since(start) < kTaskSeconds;) {
      }
    });
  });
  return seconds - kTaskSeconds;
}

}  // namespace

Rates measure_rates(const Kernel& kernel, int threads) {
  Interrupt never;
  const Team team{threads, never};
  const Cpu& cpu = host_cpu();
  const Index beyond_caches = std::max(std::min(4 * cpu.l3, Index{1} << 30) / threads, 8 * cpu.l2);
  return {measure_flop(kernel, team), measure_byte(2 * cpu.l2, team),
          measure_byte(beyond_caches, team), measure_packed_byte(kernel, team),
          measure_barrier(team)};
}

double measure_peak(Type type, int threads, double seconds) {
  const KernelSet* set = nullptr;
  for (const Family& family : families()) {
    if (set == nullptr && family.set != nullptr && family.set->peak_loop != nullptr &&
        why_unusable(family, host_cpu()).empty())
      set = family.set;
  }
  std::vector<double> operations(threads);
  Interrupt never;
  const auto start = Clock::now();
  parallel_for({threads, never}, threads, [&](Index task, int /*thread*/) {
    while (seconds_since(start) < seconds) operations[task] += set->peak_loop(type, 20000);
  });
  return std::accumulate(operations.begin(), operations.end(), 0.0) / seconds_since(start);
}

}  // namespace sfc
