// Kernels for AMX. Tile registers 0 to 3 hold 2 x 2 blocks of accumulators, 4 and 5 hold A, and 6
// and 7 hold B.
#include <immintrin.h>

#include "kernels/bodies/prefetcher.hpp"
#include "kernels/x86/amx_quantized.hpp"
#include "kernels/x86/tile_config.hpp"

namespace sfc {
namespace {

constexpr Index kSide = 16;      // of one tile register, in accumulators
constexpr Index kRowBytes = 64;  // of one tile register
constexpr Index kWidth = 2 * kSide;
constexpr Index kStepBytes = kWidth * kRowBytes;  // of a micro-panel, for one step along K
constexpr Index kTile = 128;
constexpr Index kAccumulatorBytes = 4;

constexpr TileConfig kConfig{.palette = 1,
                             .row_bytes = {64, 64, 64, 64, 64, 64, 64, 64},
                             .rows = {16, 16, 16, 16, 16, 16, 16, 16}};

// `tdpfp16ps`, in bytes, since it is newer than the compilers that we support.
template <int kAccumulators, int kA, int kB>
void add_half_products() {
  asm volatile(".byte 0xc4, 0xe2, %c0, 0x5c, %c1" ::"n"((15 - kB) << 3 | 3),
               "n"(0xc0 | kAccumulators << 3 | kA));
}

// A macro, since GCC pastes the tile numbers into the instruction.
#define SFC_TILE_PRODUCT(accumulators, a, b)                                        \
  if constexpr (kA == Type::bf16) _tile_dpbf16ps(accumulators, a, b);               \
  if constexpr (kA == Type::f16) add_half_products<accumulators, a, b>();           \
  if constexpr (kA == Type::i8 && kB == Type::i8) _tile_dpbssd(accumulators, a, b); \
  if constexpr (kA == Type::i8 && kB == Type::u8) _tile_dpbsud(accumulators, a, b); \
  if constexpr (kA == Type::u8 && kB == Type::i8) _tile_dpbusd(accumulators, a, b); \
  if constexpr (kA == Type::u8 && kB == Type::u8) _tile_dpbuud(accumulators, a, b)

template <Type kA, Type kB>
class AmxKernel {
 public:
  static constexpr Kernel describe() {
    return {.style = Style::matrix,
            .a = {kA, kWidth, kStep},
            .b = {kB, kWidth, kAccumulatorBytes / kSize},
            .accumulator_type = is_integer(kA) ? Type::i32 : Type::f32,
            .depth_step = kStep,
            .tile_rows = kTile,
            .tile_cols = kTile,
            .flops_per_cycle = 2.0 * kSide * kStep,
            .multiply = &multiply,
            .leave = &release_tiles,
            .takes_whole_core = true,
            .keeps_a_in_l1 = true};
  }

 private:
  static constexpr Index kSize = size_of(kA);
  static constexpr Index kStep = kRowBytes / kSize;
  // Cache lines to prefetch in each step. Over a tile with a KC of 512, they cover the next tile's
  // accumulators and one of its panels.
  static constexpr Index kFetchesOfStep = 12;

  static void multiply(const Tile& tile) {
    configure_tiles(kConfig);
    Prefetcher prefetcher(tile);
    for (Index row = 0; row < tile.rows; row += kWidth) {
      for (Index col = 0; col < tile.cols; col += kWidth) {
        const bool tall = tile.rows - row > kSide;
        const bool wide = tile.cols - col > kSide;
        const auto block =
            tall ? (wide ? &multiply_block<true, true> : &multiply_block<true, false>)
                 : (wide ? &multiply_block<false, true> : &multiply_block<false, false>);
        block(tile, row, col, prefetcher);
      }
    }
  }

  template <bool kTall, bool kWide>
  static void multiply_block(const Tile& tile, Index row, Index col, Prefetcher& prefetcher) {
    const char* a =
        static_cast<const char*>(tile.a.data) + row / kWidth * tile.a.micro_panel_stride * kSize;
    const char* b =
        static_cast<const char*>(tile.b.data) + col / kWidth * tile.b.micro_panel_stride * kSize;
    const Index stride = tile.accumulator_stride * kAccumulatorBytes;
    char* upper = static_cast<char*>(tile.accumulators) + row * stride + col * kAccumulatorBytes;
    char* lower = upper + kSide * stride;

    if (tile.accumulate) {
      _tile_loadd(0, upper, stride);
      if constexpr (kWide) _tile_loadd(1, upper + kRowBytes, stride);
      if constexpr (kTall) _tile_loadd(2, lower, stride);
      if constexpr (kTall && kWide) _tile_loadd(3, lower + kRowBytes, stride);
    } else {
      _tile_zero(0);
      _tile_zero(1);
      _tile_zero(2);
      _tile_zero(3);
    }
    // The CPU does not rename tile registers, so each is loaded just before its first use. B is
    // loaded with a hint that keeps it from evicting A from L1, since the next block reads A again.
    for (Index steps = tile.depth / kStep; steps > 0; --steps, a += kStepBytes, b += kStepBytes) {
      _tile_loadd(4, a, kRowBytes);
      _tile_stream_loadd(6, b, 2 * kRowBytes);
      SFC_TILE_PRODUCT(0, 4, 6);
      if constexpr (kWide) {
        _tile_stream_loadd(7, b + kRowBytes, 2 * kRowBytes);
        SFC_TILE_PRODUCT(1, 4, 7);
      }
      if constexpr (kTall) {
        _tile_loadd(5, a + kSide * kRowBytes, kRowBytes);
        SFC_TILE_PRODUCT(2, 5, 6);
      }
      if constexpr (kTall && kWide) {
        SFC_TILE_PRODUCT(3, 5, 7);
      }
      prefetcher.fetch(kFetchesOfStep);
    }
    _tile_stored(0, upper, stride);
    if constexpr (kWide) _tile_stored(1, upper + kRowBytes, stride);
    if constexpr (kTall) _tile_stored(2, lower, stride);
    if constexpr (kTall && kWide) _tile_stored(3, lower + kRowBytes, stride);
  }
};

constexpr Kernel kKernels[] = {
    AmxKernel<Type::bf16, Type::bf16>::describe(),
    AmxKernel<Type::i8, Type::i8>::describe(),
    AmxKernel<Type::u8, Type::i8>::describe(),
    AmxKernel<Type::i8, Type::u8>::describe(),
    AmxKernel<Type::u8, Type::u8>::describe(),
    AmxQuantizedKernel<8>::describe(),
    AmxQuantizedKernel<4>::describe(),
};

constexpr Kernel kHalfKernel = AmxKernel<Type::f16, Type::f16>::describe();

}  // namespace

extern const KernelSet kAmxKernels{kKernels, sizeof kKernels / sizeof(Kernel)};
extern const KernelSet kAmxFp16Kernels{&kHalfKernel, 1};

}  // namespace sfc
