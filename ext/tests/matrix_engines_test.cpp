// What an emulator can show of the matrix engines, besides their results.
#include <ucontext.h>

#include <algorithm>
#include <csignal>
#include <cstdio>

#include "elements/elements.hpp"
#include "engine/engine.hpp"
#include "kernels/select.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

SFC_TEST(a_row_or_two_of_packed_weights_are_not_padded_to_a_block) {
  Random random(6);
  for (const Types types : {Types{Type::bf16, Type::bf16, Type::f32},
                            {Type::i8, Type::i8, Type::i32},
                            {Type::u8, Type::i8, Type::i32},
                            {Type::i8, Type::u8, Type::i32},
                            {Type::u8, Type::u8, Type::i32}}) {
    for (const Index m : {1, 2}) {
      constexpr Index kCols = 300;
      constexpr Index kDepth = 131;
      const TestMatrix a(random, m, kDepth, types.a);
      const TestMatrix b(random, kDepth, kCols, types.b);
      TestMatrix c(random, m, kCols, types.c);
      const auto packed = pack_right(b.view(), kDepth, kCols, {});
      Product product{m, kCols, kDepth, a.view(), b.view(), c.view(), {}};
      product.packed_b = packed.get();
      const Plan plan = plan_of(product, {}, {});
      SFC_CHECK(plan.kernel->a.width <= 8);
      SFC_CHECK(plan.kernel->b.type != types.b || plan.b_packing == Packing::none);
      multiply(product, {}, {});
      c.reload();
      for (Index i = 0; i < m * kCols; ++i) {
        std::complex<double> sum = 0;
        for (Index k = 0; k < kDepth; ++k) sum += a(i / kCols, k) * b(k, i % kCols);
        SFC_CHECK(c(i / kCols, i % kCols) == sum);
      }
    }
  }
}

#if defined(__x86_64__)

struct Instructions {
  int tile_products = 0;
  int tile_loads = 0;
  int streaming_loads = 0;  // of those
  int configurations = 0;
  int prefetches = 0;
  int wide_stores = 0;  // of 64 bytes
};

Instructions executed;
volatile std::sig_atomic_t is_stepping = 0;

// The encodings are those of Intel's manual, volume 2.
void count(const unsigned char* code) {
  if (code[0] == 0xC4 && (code[1] & 0x1F) == 2) {  // VEX, map 0F38
    const int prefix = code[2] & 3;                // none, 66, F3 or F2
    if (code[3] == 0x5C || code[3] == 0x5E) ++executed.tile_products;
    if (code[3] == 0x4B && prefix != 2) ++executed.tile_loads;
    if (code[3] == 0x4B && prefix == 1) ++executed.streaming_loads;
    if (code[3] == 0x49 && prefix == 0 && code[4] < 0xC0) ++executed.configurations;
  }
  if (code[0] == 0x62 && (code[1] & 7) == 1 && (code[3] & 0x60) == 0x40 &&  // EVEX, map 0F
      code[4] == 0x7F && code[5] < 0xC0)
    ++executed.wide_stores;
  if ((code[0] & 0xF0) == 0x40) ++code;  // REX
  if (code[0] == 0x0F && code[1] == 0x18) ++executed.prefetches;
}

// With the trap flag set, the CPU signals before each instruction, generated ones too.
template <class Work>
Instructions step_through(const Work& work) {
  struct sigaction on_step {};
  on_step.sa_flags = SA_SIGINFO;
  on_step.sa_sigaction = [](int /*signal*/, siginfo_t* /*info*/, void* context) {
    constexpr greg_t kTrapFlag = 0x100;
    greg_t* registers = static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
    registers[REG_EFL] = (registers[REG_EFL] & ~kTrapFlag) | (is_stepping != 0 ? kTrapFlag : 0);
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    count(reinterpret_cast<const unsigned char*>(registers[REG_RIP]));
  };
  sigaction(SIGTRAP, &on_step, nullptr);
  executed = {};
  is_stepping = 1;
  std::raise(SIGTRAP);
  work();
  is_stepping = 0;
  std::signal(SIGTRAP, SIG_DFL);
  return executed;
}

// Two tiles and two panels: five blocks of sums, each with four steps of 2 x 2 tile products.
SFC_TEST(amx_loads_a_tile_for_each_product_and_its_configuration_once) {
  constexpr Index kRows = 160;
  constexpr Index kCols = 32;
  constexpr Index kDepth = 128;
  constexpr int kProducts = 5 * 4 * 4;
  constexpr int kLoadsOfSums = 5 * 4;  // for the second panel
  std::vector<char> a(2 * kRows * kDepth);
  std::vector<char> b(2 * kDepth * kCols);
  std::vector<char> c(4 * kRows * kCols);
  for (const Family& family : families()) {
    if ((family.needs & feature::tiles) == 0 || !why_unusable(family, host_cpu()).empty()) continue;
    const Type type = family.set->kernels->a.type;
    const auto run = [&] {
      multiply({kRows,
                kCols,
                kDepth,
                {a.data(), 2 * kDepth, 2, type},
                {b.data(), 2 * kCols, 2, type},
                {c.data(), 4 * kCols, 4, Type::f32},
                {}},
               {}, {.kernel = &family, .threads = 1, .k_layers = 1, .k_block_factor = 2});
    };
    run();
    const Instructions counts = step_through(run);
    std::printf("%s: %d tile products, %d loads, %d streaming, %d configurations, %d prefetches\n",
                family.name, counts.tile_products, counts.tile_loads, counts.streaming_loads,
                counts.configurations, counts.prefetches);
    SFC_CHECK(counts.tile_products == kProducts && counts.tile_loads == kProducts + kLoadsOfSums);
    SFC_CHECK(counts.configurations == 1 && counts.prefetches >= 100);
    if (family.name[0] == 'a') SFC_CHECK(counts.streaming_loads == kProducts / 2);
  }
}

SFC_TEST(operands_of_engines_are_packed_with_avx512) {
  if ((host_cpu().enabled & feature::avx512_bf16) == 0 ||
      !why_unusable(*std::ranges::find(families(), std::string_view("avx512bf16"), &Family::name),
                    host_cpu())
           .empty())
    return;
  std::vector<char> from(64 * 64 * 2);
  std::vector<char> to(from.size());
  for (const auto& [along_depth, group] : {std::pair{true, 32}, {true, 2}, {false, 2}}) {
    const Lines lines{from.data(), along_depth, 128, 2, 64};
    const Layout layout{Type::bf16, 32, group};
    const auto pack = [&] { elements().interleave(lines, layout, to.data(), 32 * 128); };
    SFC_CHECK(step_through(pack).wide_stores >= std::ssize(to) / 64);
  }
}

#endif

}  // namespace
}  // namespace sfc::test
