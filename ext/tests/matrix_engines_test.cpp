// What an emulator can show of the matrix engines, besides their results.
#include <ucontext.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "elements/elements.hpp"
#include "engine/engine.hpp"
#include "kernels/select.hpp"
#include "plan/machines.hpp"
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
      product.b_source = packed.get();
      const Plan plan = plan_of(product, {}, {});
      SFC_CHECK(plan.kernel->mr() <= 8);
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
  int all = 0;
  int roundings = 0;     // of 32 floats to bfloat16
  int dot_products = 0;  // of pairs of bfloat16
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
  ++executed.all;
  if (code[0] == 0x62 && (code[1] & 7) == 2 && (code[2] & 3) == 3 && code[4] == 0x72)
    ++executed.roundings;  // EVEX, map 0F38, prefix F2
  if (code[0] == 0x62 && (code[1] & 7) == 2 && (code[2] & 3) == 2 && code[4] == 0x52)
    ++executed.dot_products;                       // EVEX, map 0F38, prefix F3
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

const Family& family_named(std::string_view name) {
  return *std::ranges::find(families(), name, &Family::name);
}

void require_kernel(std::string_view name) {
  if (!why_unusable(family_named(name), host_cpu()).empty())
    throw Skipped{"the CPU or the build lacks this engine"};
}

// Two tiles and two K blocks: five blocks of accumulators, each with four steps of 2 x 2 tile
// products.
SFC_TEST(amx_loads_a_tile_for_each_product_and_its_configuration_once) {
  constexpr Index kRows = 160;
  constexpr Index kCols = 32;
  constexpr Index kDepth = 128;
  constexpr int kProducts = 5 * 4 * 4;
  constexpr int kAccumulatorLoads = 5 * 4;  // for the second K block
  std::vector<char> a(2 * kRows * kDepth);
  std::vector<char> b(2 * kDepth * kCols);
  std::vector<char> c(4 * kRows * kCols);
  require_kernel("amx");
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
    SFC_CHECK(counts.tile_products == kProducts &&
              counts.tile_loads == kProducts + kAccumulatorLoads);
    SFC_CHECK(counts.configurations == 1 && counts.prefetches >= 100);
    // The built-in kernels load B past L1, and LIBXSMM's both operands.
    const bool keeps_a = family.set->kernels->keeps_a_in_l1;
    SFC_CHECK(counts.streaming_loads == (keeps_a ? kProducts / 2 : kProducts));
    SFC_CHECK(std::getenv("LIBXSMM_X86_AMX_GEMM_STREAMING_A") == nullptr);
  }
}

// With packed weights, a longer K adds nothing but the kernel's loop. That takes at most 42
// instructions for 24 multiplications, if A is read in place and the last vector of columns joins
// the block before it.
SFC_TEST(a_middle_product_with_avx512_bf16_packs_nothing) {
  require_kernel("avx512bf16");
  constexpr Index kRows = 24;
  constexpr Index kCols = 64;
  const Options options{.kernel = &family_named("avx512bf16"), .threads = 1};
  const auto count_for = [&](Index depth) {
    std::vector<char> a(2 * kRows * depth);
    std::vector<char> b(2 * depth * kCols);
    std::vector<char> c(2 * kRows * kCols);
    const auto matrix = [](std::vector<char>& bytes, Index cols) {
      return Matrix{bytes.data(), 2 * cols, 2, Type::bf16};
    };
    Product product{kRows, kCols, depth, matrix(a, depth), matrix(b, kCols), matrix(c, kCols), {}};
    const auto packed = pack_right(product.b, depth, kCols, options);
    product.b_source = packed.get();
    const auto run = [&] { multiply(product, {}, options); };
    run();
    const Instructions counts = step_through(run);
    std::printf("avx512bf16: %d multiplications in %d instructions\n", counts.dot_products,
                counts.all);
    SFC_CHECK(counts.dot_products == kRows * kCols * depth / 32);
    return counts;
  };
  const Instructions shallow = count_for(64);
  const Instructions deep = count_for(128);
  SFC_CHECK(24 * (deep.all - shallow.all) <= 42 * (deep.dot_products - shallow.dot_products));
}

// Row 1 has a subnormal number, which the instruction would take as zero.
SFC_TEST(sums_are_rounded_to_bfloat16_with_avx512_and_keep_subnormals) {
  require_kernel("avx512bf16");
  constexpr Index kCols = 119;  // The last rounding of each row is a partial one.
  // Ties both ways, just over a tie, the largest float, infinity, a signalling NaN and -0.
  constexpr std::uint32_t kHard[] = {0x3F808000, 0x3F818000, 0xBF808001, 0x7F7FFFFF,
                                     0xFF800000, 0x7F800001, 0x80000000};
  constexpr std::uint16_t kRounded[] = {0x3F80, 0x3F82, 0xBF81, 0x7F80, 0xFF80, 0x7FC0, 0x8000};
  std::vector<std::uint32_t> wide(8 * kCols);
  std::vector<std::uint16_t> expected(wide.size());
  for (std::size_t i = 0; i < wide.size(); ++i) {
    wide[i] = kHard[i % std::size(kHard)];
    expected[i] = kRounded[i % std::size(kHard)];
  }
  std::vector<std::uint16_t> rounded(wide.size());
  const auto round = [&] {
    elements().convert({reinterpret_cast<char*>(wide.data()), 4 * kCols, 4, Type::f32},
                       {reinterpret_cast<char*>(rounded.data()), 2 * kCols, 2, Type::bf16}, 8,
                       kCols);
  };
  round();
  const Instructions counts = step_through(round);
  std::printf("rounding %zu sums to bfloat16: %d instructions\n", wide.size(), counts.all);
  SFC_CHECK(counts.roundings == 8 * ceil_div(kCols, 32) && rounded == expected);
  wide[kCols + 50] = 0x00018000;
  expected[kCols + 50] = 0x0002;
  round();
  SFC_CHECK(rounded == expected);
}

SFC_TEST(the_built_in_amx_kernel_is_called_no_deeper_than_keeps_a_in_l1) {
  const Family& amx = family_named("amx");
  if (amx.set == nullptr) throw Skipped{"the build lacks AMX"};
  const Matrix matrix{nullptr, 16384, 2, Type::bf16};
  const Plan plan = plan_of({8192, 4096, 8192, matrix, matrix, matrix, {}}, {},
                            {.kernel = &amx, .machine = &described_machine("emr")});
  SFC_CHECK(plan.kc > 256 && plan.kc <= 512 && plan.k_block_depth() > 512);
}

SFC_TEST(operands_of_engines_are_packed_with_avx512) {
  require_kernel("avx512vnni");
  std::vector<char> from(64 * 64 * 2);
  std::vector<char> to(from.size());
  for (const auto& [along_depth, group] : {std::pair{true, 32}, {true, 2}, {false, 2}}) {
    const Lines lines{from.data(), along_depth, 128, 2, 32, 64};
    const Layout layout{Type::bf16, 32, group};
    const auto pack = [&] { elements().interleave(lines, layout, to.data(), 32 * 128); };
    SFC_CHECK(step_through(pack).wide_stores >= std::ssize(to) / 64);
  }
}

#endif

}  // namespace
}  // namespace sfc::test
