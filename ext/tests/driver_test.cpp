// Every usable kernel, through the real driver.

#include "engine/stats.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

constexpr Types kTypes[] = {
    {Type::f32, Type::f32, Type::f32},   {Type::f64, Type::f64, Type::f64},
    {Type::bf16, Type::bf16, Type::f32}, {Type::f16, Type::f8e4m3, Type::f32},
    {Type::c64, Type::c64, Type::c64},   {Type::f64, Type::c128, Type::c128},
    {Type::i8, Type::i8, Type::i32},     {Type::u8, Type::i8, Type::i32},
    {Type::i8, Type::u8, Type::i32},     {Type::u8, Type::u8, Type::i32},
    {Type::i16, Type::i16, Type::i32},   {Type::i32, Type::i32, Type::i32},
    {Type::i64, Type::i64, Type::i64}};

Index calls_of(const Family& family) { return stats().kernels[family.name]; }

void check_family(const Family& family, Types types, Random& random) {
  const auto run = [&](Index m, Index n, Index k, Options options) {
    options.kernel = &family;
    options.use_all_threads = true;
    const Index before = calls_of(family);
    check_product(random, m, n, k, types, options);
    SFC_CHECK(calls_of(family) == before + 1);
  };
  // Edge tiles in both directions, odd K, and several layers, panels and threads.
  run(101, 99, 67, {.threads = 3, .k_layers = 2, .k_block_factor = 2});
  run(37, 1, 83, {.threads = 2});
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
  if (effort > 1)
    run(between(random, 257, 300), between(random, 257, 300), between(random, 3, 40),
        {.threads = 3, .k_block_factor = 2, .scratch_limit = 100000});
}

SFC_TEST(every_usable_kernel_gives_exact_results) {
  Random random(1);
  for (const Family& family : families()) {
    if (!why_unusable(family, host_cpu()).empty()) continue;
    for (const Types types : kTypes) {
      if (find_kernel(family, {types}) != nullptr) check_family(family, types, random);
    }
  }
}

SFC_TEST(the_default_choice_gives_exact_results) {
  Random random(2);
  for (const Types types : kTypes) {
    check_product(random, 5, 7, 3, types, {});
    check_product(random, 1, 70, 65, types, {});
    check_product(random, 50, 40, 33, types, {});
  }
}

}  // namespace
}  // namespace sfc::test
