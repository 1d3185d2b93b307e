#include "kernels/libxsmm/provider.hpp"

#include <array>
#include <bit>
#include <iterator>
#include <type_traits>

#include "kernels/bodies/lookahead.hpp"
#include "kernels/libxsmm/loader.hpp"
#include "runtime/once.hpp"

namespace sfc::libxsmm {
namespace {

struct Blocking {
  Features engine;
  Type type;
  int rows;  // of one BRGEMM call, and so the widths of the slivers
  int cols;
  int depth;  // of one step of its batch
  int group;
  int tile_rows;
  int tile_cols;
  double flops_per_cycle;
};

// Every tunable number. The matrix engines take the blocks of the SFC-CA paper, and the vector
// units multiples of LIBXSMM's register blocks. One engine's rows are adjacent.
// clang-format off
constexpr Blocking kBlockings[] = {
    // engine               type        rows cols depth group  tile      flops
    {feature::amx_bf16,    Type::bf16,  32,  32,  32,   2,    128, 128,  1024},
    {feature::amx_fp16,    Type::f16,   32,  32,  32,   2,    128, 128,  1024},
    {feature::avx512_bf16, Type::bf16,  24,  64,  32,   2,     96, 128,    64},
    {feature::neon_bf16,   Type::bf16,  32,  32,  32,   4,     96,  96,   128},
    {feature::avx512,      Type::f32,   24,  64,  16,   1,     96, 128,    64},
    {feature::avx512,      Type::f64,   24,  32,   8,   1,     48,  64,    32},
    {feature::avx2,        Type::f32,   24,  32,  16,   1,     48,  64,    32},
    {feature::avx2,        Type::f64,   24,  16,   8,   1,     48,  48,    16},
    {feature::sve,         Type::f32,   24,  32,  16,   1,     48,  64,    32},
    {feature::sve,         Type::f64,   24,  16,   8,   1,     48,  48,    16},
    {feature::neon,        Type::f32,   24,  16,  16,   1,     48,  48,    32},
    {feature::neon,        Type::f64,   24,   8,   8,   1,     48,  48,    16},
};
// clang-format on
constexpr int kCount = std::size(kBlockings);

// Written by `prepare`, before any product can have the kernel.
Code generated[kCount];

// Generated code does not prefetch, so this many lines go out before each call: no more than L2
// has room to wait for, or they would hold the call up. Assumed.
constexpr Index kFetchesOfCall = 48;

double widened(double value, Type /*type*/) { return value; }
float widened(float value, Type /*type*/) { return value; }
float widened(std::uint16_t bits, Type type) {
  if (type == Type::bf16) return std::bit_cast<float>(std::uint32_t{bits} << 16);
  const std::uint32_t magnitude = (bits & 0x7FFFU) << 13;
  const std::uint32_t beyond_finite = (bits & 0x7C00U) == 0x7C00U ? 0x7F800000U : 0;
  return std::bit_cast<float>((bits & 0x8000U) << 16 | magnitude | beyond_finite) * 0x1p112F;
}

template <int kIndex>
class BrgemmKernel {
 public:
  static constexpr Kernel describe() {
    return {.style = Style::matrix,
            .a = {kShape.type, kShape.rows, kShape.depth},
            .b = {kShape.type, kShape.cols, kShape.group},
            .sum_type = kShape.type == Type::f64 ? Type::f64 : Type::f32,
            .depth_step = kShape.depth,
            .tile_rows = kShape.tile_rows,
            .tile_cols = kShape.tile_cols,
            .flops_per_cycle = kShape.flops_per_cycle,
            .multiply = &multiply,
            .leave = kUsesTiles ? &release_tiles : nullptr};
  }

 private:
  static constexpr Blocking kShape = kBlockings[kIndex];
  static constexpr bool kUsesTiles = (kShape.engine & feature::tiles) != 0;
  static_assert(kShape.tile_rows % kShape.rows == 0 && kShape.tile_cols % kShape.cols == 0);
  using Sum = std::conditional_t<kShape.type == Type::f64, double, float>;
  using Element = std::conditional_t<size_of(kShape.type) == 2, std::uint16_t, Sum>;

  static void multiply(const Tile& tile) {
    const Code& code = generated[kIndex];
    const auto run = library().shim.run;
    const CodeLease lease;
    if constexpr (kUsesTiles) configure_tiles(code.tiles);
    Lookahead lookahead(tile);
    const auto* a = static_cast<const Element*>(tile.a.data);
    for (Index row = 0; row < tile.rows; row += kShape.rows, a += tile.a.sliver_stride) {
      const auto* b = static_cast<const Element*>(tile.b.data);
      for (Index col = 0; col < tile.cols; col += kShape.cols, b += tile.b.sliver_stride) {
        Sum* sums = static_cast<Sum*>(tile.sums) + row * kShape.tile_cols + col;
        lookahead.fetch(kFetchesOfCall);
        if (lease.granted()) {
          run(tile.accumulate ? code.accumulate : code.overwrite, a, b, sums,
              tile.depth / kShape.depth);
        } else {
          multiply_during_exit(tile, a, b, sums);
        }
      }
    }
  }

  // Slow, but a later exit handler may still want its product.
  [[gnu::cold]] static void multiply_during_exit(const Tile& tile, const Element* a,
                                                 const Element* b, Sum* sums) {
    const auto at = [](const Element* sliver, Index width, Index group, Index line, Index k) {
      return widened(sliver[(k / group * width + line) * group + k % group], kShape.type);
    };
    for (Index row = 0; row < kShape.rows; ++row, sums += kShape.tile_cols) {
      for (Index col = 0; col < kShape.cols; ++col) {
        Sum sum = tile.accumulate ? sums[col] : 0;
        for (Index k = 0; k < tile.depth; ++k)
          sum +=
              at(a, kShape.rows, kShape.depth, row, k) * at(b, kShape.cols, kShape.group, col, k);
        sums[col] = sum;
      }
    }
  }
};

template <int... kIndex>
constexpr auto describe_all(std::integer_sequence<int, kIndex...> /*indices*/) {
  return std::array{BrgemmKernel<kIndex>::describe()...};
}
constexpr auto kKernels = describe_all(std::make_integer_sequence<int, kCount>());

constexpr KernelSet kernels_on(Features engine) {
  KernelSet set;
  for (int index = 0; index < kCount; ++index) {
    if (kBlockings[index].engine == engine && set.count++ == 0) set.kernels = &kKernels[index];
  }
  return set;
}

// Returns what prevents it, if anything.
std::string generate(int first, int count) {
  const Features engine = kBlockings[first].engine;
  const bool uses_tiles = (engine & feature::tiles) != 0;
  if (SFC_BLAS_LIBXSMM_INTERFACE == 0)
    return "not built: install LIBXSMM, then reinstall sfc_blas from source (see docs/kernels.md)";
  if (SFC_BLAS_LIBXSMM_INTERFACE == 1 && uses_tiles)
    return "LIBXSMM 1.17 is too old: install LIBXSMM 2, then reinstall sfc_blas from source";
  if (const char* refusal = uses_tiles ? request_tile_permission() : nullptr) return refusal;
  const Shim& shim = library().shim;
  if (!library().failure.empty()) return library().failure;
  if ((shim.engines & engine) == 0)
    return std::string("LIBXSMM has one target per process, which here is ") + shim.target;

  const CodeLease lease;
  int index = first;
  run_with_large_stack([&] {
    for (; lease.granted() && index < first + count; ++index) {
      const Blocking& shape = kBlockings[index];
      const Brgemm brgemm{engine,      shape.type,  shape.rows,     shape.cols,
                          shape.depth, shape.group, shape.tile_cols};
      if (!shim.generate(brgemm, generated[index])) break;
    }
  });
  if (index == first + count) return "";
  return std::string("LIBXSMM generated no ") + name_of(kBlockings[index].type) + " code for " +
         shim.target;
}

}  // namespace

constinit const KernelSet kAmx = kernels_on(feature::amx_bf16);
constinit const KernelSet kAmxFp16 = kernels_on(feature::amx_fp16);
constinit const KernelSet kAvx512Bf16 = kernels_on(feature::avx512_bf16);
constinit const KernelSet kBfmmla = kernels_on(feature::neon_bf16);
constinit const KernelSet kAvx512 = kernels_on(feature::avx512);
constinit const KernelSet kAvx2 = kernels_on(feature::avx2);
constinit const KernelSet kSve = kernels_on(feature::sve);
constinit const KernelSet kNeon = kernels_on(feature::neon);

// `Once` holds the mutex that `fork` takes, so no child inherits LIBXSMM's lock while it is held.
const char* prepare(const KernelSet& set) {
  static Once<std::string> obstacles[kCount];
  const auto first = static_cast<int>(set.kernels - kKernels.data());
  const std::string& obstacle = obstacles[first].get([&] { return generate(first, set.count); });
  return obstacle.empty() ? nullptr : obstacle.c_str();
}

}  // namespace sfc::libxsmm
