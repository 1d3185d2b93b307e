// What two cores can show of many: real threads, and plans for described machines.
#include <algorithm>
#include <atomic>
#include <set>
#include <thread>

#include "operands/operand.hpp"
#include "plan/machines.hpp"
#include "plan/planner.hpp"
#include "run/driver.hpp"
#include "runtime/pool.hpp"
#include "runtime/spin.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

Product in_bfloat16(Index m, Index n, Index k) {
  alignas(16) static char elsewhere[1];
  const auto by_rows = [](char* data, Index cols) { return Matrix{data, 2 * cols, 2, Type::bf16}; };
  return {m, n, k, by_rows(nullptr, k), by_rows(elsewhere, n), by_rows(nullptr, n), {}};
}

SFC_TEST(many_threads_are_woken_once_for_all_panels_and_layers) {
  Random random(5);
  for (const int threads : {64, 128}) {
    const Index before = jobs_on_pool();
    check_product(
        random, 260, 258, 9, {Type::f32, Type::f32, Type::f32},
        {.threads = threads, .k_layers = 2, .k_block_factor = 4, .use_all_threads = true});
    SFC_CHECK(jobs_on_pool() == before + 1);
  }
}

SFC_TEST(the_tree_of_workers_reaches_every_thread) {
  constexpr int kThreads = 64;
  Interrupt never;
  std::atomic<int> arrived{0};
  std::vector<int> numbers(kThreads);
  parallel_for({kThreads, never}, kThreads, [&](Index task, int thread) {
    numbers[task] = thread;
    ++arrived;
    while (arrived < kThreads) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  });
  SFC_CHECK(std::set(numbers.begin(), numbers.end()).size() == kThreads);
}

SFC_TEST(no_barrier_parts_the_rounds) {
  Interrupt never;
  std::atomic<bool> has_passed{false};
  std::vector<std::atomic<int>> runs(12);
  parallel_rounds({2, never}, 3, 4, [&](Index round, Index task, int /*thread*/) {
    if (round == 0 && task == 0) wait_until([&] { return has_passed.load(); });
    if (round == 2) has_passed = true;
    ++runs[round * 4 + task];
  });
  SFC_CHECK(std::ranges::all_of(runs, [](const auto& count) { return count == 1; }));
}

SFC_TEST(the_papers_shapes_share_evenly_among_128_cores) {
  const Cpu& machine = described_machine("gnr");
  for (Index shape = 0; shape<125; shape += effort> 1 ? 1 : 31) {
    const Product p = in_bfloat16(512 << shape / 25, 512 << shape / 5 % 5, 512 << shape % 5);
    const Plan plan = make_plan(shape_of(p, {}), {.threads = machine.cores}, machine);
    std::vector<Index> work(machine.cores);
    for (const ScheduledTile& tile : schedule_of(p, plan)) {
      SFC_CHECK(tile.stretch == 0);  // so each operand is packed once
      work[tile.thread] += Range{0, p.m}.block(tile.cell.row, plan.tile_rows).size() *
                           Range{0, p.n}.block(tile.cell.col, plan.tile_cols).size();
    }
    const double share = real(p.m * p.n * plan.k_layers) / machine.cores;
    check(std::ranges::min(work) > 0 && real(std::ranges::max(work)) <= 1.1 * share,
          "shape " + std::to_string(shape) + " is shared unevenly");
    SFC_CHECK(plan.chunk_depth <= 512);
  }
}

}  // namespace
}  // namespace sfc::test
