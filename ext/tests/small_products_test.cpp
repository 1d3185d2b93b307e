// The ways that save small and middle products their fixed costs. Each test tries random layouts,
// and checks that enough of them took the way that it is about.
#include <algorithm>
#include <thread>

#include "engine/stats.hpp"
#include "kernels/select.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

template <class Visit>
void for_each_kernel_of(std::initializer_list<Types> all_types, const Visit& visit) {
  for (const Family& family : families()) {
    if (!why_unusable(family, host_cpu()).empty()) continue;
    for (const Types types : all_types) {
      if (const Kernel* kernel = find_kernel(family, {types})) visit(family, *kernel, types);
    }
  }
}

// Calls `took_the_way` until it has returned true a few times.
template <class Attempt>
void check_until_taken(const Attempt& took_the_way) {
  int taken = 0;
  for (int turn = 0; turn < 100 * effort && taken < effort; ++turn) taken += took_the_way() ? 1 : 0;
  SFC_CHECK(taken == effort);
}

SFC_TEST(tiny_products_need_no_plan) {
  Random random(7);
  const auto of = [](Type type) { return Types{type, type, type}; };
  for_each_kernel_of(
      {of(Type::f32), of(Type::f64), of(Type::c64), of(Type::c128)},
      [&](const Family& family, const Kernel&, Types types) {
        if (!family.has_leaves()) return;
        const auto run = [&](Index n) {
          return check_product(random, between(random, 1, 19), n, between(random, 1, 9), types,
                               {.kernel = &family});
        };
        // Every count of vectors in a strip, with a whole last one and without.
        for (const Index n : {1, 2, 4, 7, 8, 13, 16, 27, 48, 61, 80})
          check_until_taken([&] { return run(n).is_direct; });
        if (find_kernel(family, {types})->b != layout_for_weights(types.b, 29, {}).layout) return;
        check_until_taken([&] {
          const Course course = run(29);
          return course.is_direct && course.has_packed_b;
        });
      });
}

SFC_TEST(rows_that_end_within_a_group_are_read_in_place) {
  Random random(8);
  bool has_run = false;
  const auto check_kernel = [&](const Family& family, const Kernel& kernel, Types types) {
    if (kernel.style != Style::vector || kernel.a.group == 1 || kernel.a.type != types.a) return;
    has_run = true;
    for (Index extra = 0; extra < kernel.a.group; ++extra) {
      check_until_taken([&] {
        // A forced K block may end with nothing but the incomplete group.
        const Plan plan =
            check_product(random, 2 * kernel.mr() + 3, kernel.nr() + 5, 8 + extra, types,
                          {.kernel = &family, .k_block_factor = between(random, 0, 3)})
                .plan;
        return plan.kernel->a.group > 1 && plan.a_packing == Packing::none;
      });
    }
  };
  for_each_kernel_of({{Type::bf16, Type::bf16, Type::f32},
                      {Type::u8, Type::i8, Type::i32},
                      {Type::i8, Type::i8, Type::i32},
                      {Type::i16, Type::i16, Type::i32}},
                     check_kernel);
  if (!has_run) throw Skipped{"no usable kernel takes groups"};
}

// B is packed in micro-panels, of which the last holds a single vector or less.
SFC_TEST(a_lone_vector_joins_the_block_before_it) {
  Random random(9);
  const auto check_kernel = [&](const Family& family, const Kernel& kernel, Types types) {
    if (kernel.style != Style::vector || kernel.a.type != types.a) return;
    for (const Index n : {kernel.nr() + kernel.lanes, 2 * kernel.nr() + 1}) {
      check_until_taken([&] {
        const Plan plan = check_product(random, between(random, 50, 56), n, 33, types,
                                        {.kernel = &family, .use_all_threads = true})
                              .plan;
        return !plan.transposed && plan.a_packing == Packing::none &&
               plan.b_packing != Packing::none;
      });
    }
  };
  for_each_kernel_of({{Type::f32, Type::f32, Type::f32}, {Type::i8, Type::i8, Type::i32}},
                     check_kernel);
}

// The matrix engines gain this too. Layers and K blocks make a thread pack its copy anew.
SFC_TEST(each_thread_packs_its_own_copy_of_a_small_operand) {
  Random random(10);
  const auto check_kernel = [&](const Family& family, const Kernel& kernel, Types types) {
    if (kernel.b.type != types.b) return;
    for (const Index parts : {1, 2}) {
      const Options options{.kernel = &family,
                            .threads = 3,
                            .k_layers = parts,
                            .k_block_factor = parts + 1,
                            .use_all_threads = true};
      check_until_taken([&] {
        const Plan plan = check_product(random, kernel.tile_rows + 7, kernel.tile_cols + 2,
                                        6 * kernel.depth_step + 1, types, options)
                              .plan;
        return plan.a_packing == Packing::replicated || plan.b_packing == Packing::replicated;
      });
    }
  };
  for_each_kernel_of({{Type::bf16, Type::bf16, Type::f32}, {Type::f32, Type::f32, Type::f32}},
                     check_kernel);
}

// There are more threads at once than sets of counters, so some have to share one.
SFC_TEST(no_count_is_lost_among_many_threads) {
  constexpr int kThreads = 270;
  constexpr int kCalls = 20;
  const Index before = stats().calls;
  std::vector<std::jthread> threads(kThreads);
  for (std::jthread& thread : threads) {
    thread = std::jthread([] {
      for (int call = 0; call < kCalls; ++call) count_call(families().back(), Path::small);
    });
  }
  threads.clear();
  SFC_CHECK(stats().calls - before == Index{kThreads} * kCalls);
}

}  // namespace
}  // namespace sfc::test
