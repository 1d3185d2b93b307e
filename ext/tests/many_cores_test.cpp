// What two cores can show of many: real threads, and plans for described machines.
#include <algorithm>
#include <atomic>
#include <set>
#include <thread>

#include "engine/engine.hpp"
#include "operands/operand.hpp"
#include "plan/machines.hpp"
#include "plan/planner.hpp"
#include "run/driver.hpp"
#include "runtime/pool.hpp"
#include "runtime/spin.hpp"
#include "tests/check.hpp"
#include "tests/described_system.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

Product in_bfloat16(Index m, Index n, Index k) {
  alignas(16) static char elsewhere[1];
  const auto by_rows = [](char* data, Index cols) { return Matrix{data, 2 * cols, 2, Type::bf16}; };
  return {m, n, k, by_rows(nullptr, k), by_rows(elsewhere, n), by_rows(nullptr, n), {}};
}

// Calls `visit` with each of the paper's 125 shapes, or in a quick run with five of them.
template <class Visit>
void for_each_paper_shape(const Visit& visit) {
  const Index step = effort > 1 ? 1 : 31;
  for (Index shape = 0; shape < 125; shape += step)
    visit(in_bfloat16(512 << shape / 25, 512 << shape / 5 % 5, 512 << shape % 5));
}

std::string name_of(const Product& p) {
  return std::to_string(p.m) + "x" + std::to_string(p.n) + "x" + std::to_string(p.k);
}

SFC_TEST(many_threads_are_woken_once_for_all_k_blocks_and_layers) {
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

SFC_TEST(there_is_no_barrier_between_rounds) {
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
  for_each_paper_shape([&](const Product& p) {
    const Plan plan = make_plan(shape_of(p, {}), {.threads = 128}, machine);
    std::vector<Index> work(128);
    for (const ScheduledTile& tile : schedule_of(p, plan)) {
      SFC_CHECK(tile.segment == 0);  // so each operand is packed once
      work[tile.thread] += Range{0, p.m}.block(tile.cell.row, plan.tile_rows).size() *
                           Range{0, p.n}.block(tile.cell.col, plan.tile_cols).size();
    }
    const double share = real(p.m * p.n * plan.k_layers) / 128;
    check(std::ranges::min(work) > 0 && real(std::ranges::max(work)) <= 1.1 * share,
          name_of(p) + " is shared unevenly");
  });
}

// The host is read as a real one is, from the files of a Xeon 8592+ with both threads of each core.
SFC_TEST(a_host_with_64_cores_plans_as_the_described_one_does) {
  const DescribedSystem system(
      {.cores = 64, .threads_of_core = 2, .cores_of_l3 = 64, .cores_of_node = 64});
  system.put("system/cpu/cpu0/cache/index0/level", "1");
  system.put("system/cpu/cpu0/cache/index0/size", "48K");
  system.put("system/cpu/cpu0/cache/index2/size", "2048K");
  system.put("system/cpu/cpu0/cache/index3/size", "327680K");
  const Cpu& emr = described_machine("emr");
  static Cpu host{.name = "host", .architecture = "x86_64"};
  host.features = host.enabled = emr.features;
  read_caches(host, system.root());
  host.topology = system.read({{0, 128}});
  // Where AMX and LIBXSMM 2 are at hand, as under the emulator, nothing is taken on trust.
  host.is_described = !why_unusable(families().front(), host_cpu()).empty();

  for_each_paper_shape([&](const Product& p) {
    const Plan real = plan_of(p, {}, {.machine = &host, .threads = 128});
    const Plan described = plan_of(p, {}, {.machine = &emr});
    check(real.family == described.family && real.threads == 64 && described.threads == 64 &&
              real.k_layers == described.k_layers &&
              real.k_block_factor == described.k_block_factor && real.kc == real.k_block_depth() &&
              real.prediction.seconds == described.prediction.seconds,
          name_of(p) + " is planned otherwise on the host");
    // A second segment would mean that the scratch limit has undone what the layers gain.
    check(schedule_of(p, real).back().segment == 0, name_of(p) + " exceeds the scratch limit");
  });
  if (host.is_described) return;
  Random random(7);
  const Options options{.machine = &host, .threads = 128};
  SFC_CHECK(plan_of(in_bfloat16(96, 96, 4096), {}, options).k_layers > 1);
  check_product(random, 96, 96, 4096, {Type::bf16, Type::bf16, Type::f32}, options);
}

SFC_TEST(the_model_counts_the_passes_that_the_scratch_limit_forces) {
  const Product p = in_bfloat16(8192, 8192, 8192);
  const Plan plan = plan_of(p, {}, {.machine = &described_machine("emr"), .k_layers = 3});
  SFC_CHECK(plan.prediction.passes == 2 && schedule_of(p, plan).back().segment == 1);
}

// Each layer's thread reduces a band of a tile, early if it can.
SFC_TEST(layers_are_reduced_in_bands) {
  Random random(8);
  for (const Types types : {Types{Type::f32, Type::f32, Type::f32},
                            {Type::bf16, Type::bf16, Type::f32},
                            {Type::c64, Type::f32, Type::c64}}) {
    for (const int threads : {1, 5}) {
      check_product(random, 150 + threads, 260, 100, types,
                    {.threads = threads, .k_layers = 3, .use_all_threads = true});
    }
  }
}

}  // namespace
}  // namespace sfc::test
