// Every usable kernel, through the real driver.

#include <algorithm>

#include "engine/stats.hpp"
#include "kernels/select.hpp"
#include "kernels/x86/tile_config.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

constexpr Types kTypes[] = {
    {Type::f32, Type::f32, Type::f32},    {Type::f64, Type::f64, Type::f64},
    {Type::bf16, Type::bf16, Type::f32},  {Type::f16, Type::f16, Type::f32},
    {Type::f16, Type::f8e4m3, Type::f32}, {Type::f32, Type::f16, Type::f32},
    {Type::f16, Type::f32, Type::f32},    {Type::c64, Type::c64, Type::c64},
    {Type::f64, Type::c128, Type::c128},  {Type::i8, Type::i8, Type::i32},
    {Type::u8, Type::i8, Type::i32},      {Type::i8, Type::u8, Type::i32},
    {Type::u8, Type::u8, Type::i32},      {Type::i16, Type::i16, Type::i32},
    {Type::i32, Type::i32, Type::i32},    {Type::i64, Type::i64, Type::i64},
    {Type::c128, Type::c128, Type::c128}, {Type::boolean, Type::boolean, Type::boolean}};

Index calls_of(const Family& family) { return stats().kernels[family.name]; }

void check_family(const Family& family, Types types, Random& random) {
  const auto run = [&](Index m, Index n, Index k, Options options, Index count = 1) {
    options.kernel = &family;
    options.use_all_threads = true;
    const Index before = calls_of(family);
    check_product(random, m, n, k, types, options, count);
    SFC_CHECK(calls_of(family) == before + 1);
  };
  // Edge tiles in both directions, odd K, and several layers, K blocks and threads.
  const Kernel& kernel = *find_kernel(family, {types});
  run(kernel.tile_rows + 5, kernel.tile_cols + 3, std::max<Index>(67, 4 * kernel.depth_step + 3),
      {.threads = 3, .k_layers = 2, .k_block_factor = 2});
  // Several steps along K in one call, and a last micro-panel that is more than half full.
  run(2 * kernel.mr() - 1, 2 * kernel.nr() - 1, 5 * kernel.depth_step + 1, {.threads = 1});
  run(37, 1, 83, {.threads = 2});
  run(between(random, 1, 8), between(random, 260, 290), 37, {.threads = 2});  // B streams past
  run(3, 4, 141, {.threads = 1});                                             // few inner products
  run(1, 150, 9, {.threads = 1});
  for (int i = 0; i < 2 * effort; ++i) {  // stacks of tiny products
    const Index m = between(random, 1, 5);
    const Index n = between(random, 1, 5);
    run(m, n, between(random, 1, 9), {.threads = 1 + i % 2}, 19);
  }
  for (int i = 0; i < 4 * effort; ++i) {
    const auto size = [&] {
      return between(random, 1, between(random, 0, 2) == 0 ? 20 + 30 * effort : 20);
    };
    const Index m = size();
    const Index n = size();
    run(m, n, size(),
        {.threads = static_cast<int>(between(random, 1, 4)),
         .k_layers = between(random, 0, 3),
         .k_block_factor = between(random, 0, 3)});
  }
  // So many threads make the tiles smaller, and give each panel a second buffer.
  if (kernel.style == Style::matrix)
    run(kernel.tile_rows, kernel.tile_cols + 3, 3 * kernel.depth_step,
        {.threads = 6, .k_layers = 1, .k_block_factor = 3});
  if (effort > 1)
    run(between(random, 257, 300), between(random, 257, 300), between(random, 3, 40),
        {.threads = 3, .k_block_factor = 2, .scratch_limit = 100000});
}

void check_usable_families(bool of_libxsmm) {
  Random random(1);
  int count = 0;
  for (const Family& family : families()) {
    if (std::string_view(family.name).starts_with("libxsmm") != of_libxsmm ||
        !why_unusable(family, host_cpu()).empty())
      continue;
    ++count;
    for (const Types types : kTypes) {
      if (find_kernel(family, {types}) != nullptr) check_family(family, types, random);
    }
  }
  if (count == 0) throw Skipped{"no such kernel is usable"};
}

SFC_TEST(every_usable_built_in_kernel_gives_exact_results) { check_usable_families(false); }
SFC_TEST(every_usable_libxsmm_kernel_gives_exact_results) { check_usable_families(true); }

// A signal handler may run another product between two tiles. That one releases AMX's tiles.
SFC_TEST(a_matrix_kernel_survives_another_between_two_of_its_tiles) {
  constexpr Types kBf16{Type::bf16, Type::bf16, Type::f32};
  constexpr std::uint16_t kOne = 0x3F80;
  Random random(3);
  bool has_run = false;
  for (const Family& family : families()) {
    if (!why_unusable(family, host_cpu()).empty()) continue;
    const Kernel* kernel = find_kernel(family, {kBf16});
    if (kernel == nullptr || kernel->style != Style::matrix || kernel->a.type != Type::bf16)
      continue;
    alignas(64) static std::uint16_t ones[128 * 64];
    alignas(64) static float accumulators[256 * 256];
    std::ranges::fill(ones, kOne);
    Tile tile{{ones}, {ones}, accumulators, kernel->tile_cols, 1, 1, kernel->depth_step};
    kernel->multiply(tile);
    check_product(random, 40, 40, 40, kBf16, {.kernel = &family, .threads = 1});
    if (kernel->leave != nullptr) SFC_CHECK(current_tiles().palette == 0);
    tile.accumulate = true;
    kernel->multiply(tile);
    if (kernel->leave != nullptr) kernel->leave();
    SFC_CHECK(accumulators[0] == static_cast<float>(2 * kernel->depth_step));
    has_run = true;
  }
  if (!has_run) throw Skipped{"the CPU has no matrix engine"};
}

SFC_TEST(strassen_gives_exact_results) {
  Random random(3);
  for (int i = 0; i < 4 * effort; ++i) {
    const Type type = i % 4 < 2 ? Type::f32 : Type::f64;
    const Index m = between(random, 16, 30 * effort);
    const Index n = between(random, 16, 30 * effort);
    check_product(random, m, n, between(random, 16, 40), {type, type, type},
                  {.threads = 3, .strassen = true, .use_all_threads = true}, 1 + i % 2);
  }
}

SFC_TEST(the_default_choice_gives_exact_results) {
  Random random(2);
  for (const Types types : kTypes) {
    check_product(random, 5, 7, 3, types, {});
    check_product(random, 1, 70, 65, types, {});
    check_product(random, 50, 40, 33, types, {});
  }
  if (default_kernel.empty()) return;
  const Index before = calls_of(usable_family(default_kernel));
  check_product(random, 70, 130, 300, {Type::bf16, Type::bf16, Type::f32}, {});
  SFC_CHECK(calls_of(usable_family(default_kernel)) == before + 1);
}

}  // namespace
}  // namespace sfc::test
