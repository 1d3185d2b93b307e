// The AMX kernel for quantised weights.
//
// The scales change with every block of K, so the tile registers hold only one block's sums, for 16
// rows and 64 columns. AVX-512 scales those while the engine works on the next block. Tile
// registers 0 to 3 hold the sums, 4 holds A, and 6 and 7 hold B in turn.
#pragma once

#include "kernels/x86/avx512vnni_ops.hpp"
#include "kernels/x86/byte_ops.hpp"
#include "kernels/x86/tile_config.hpp"

namespace sfc {
namespace {

template <int kBits>
class AmxQuantizedKernel {
 public:
  static constexpr Kernel describe() {
    Kernel kernel = Vectors::describe(384);  // Assumed: the scaling sets the pace.
    kernel.multiply = &multiply;
    kernel.leave = &release_tiles;
    return kernel;
  }

 private:
  static constexpr int kRows = 16;
  static constexpr int kFewRows = 4;  // These are left to VNNI. Assumed.
  using Floats = Avx512<float, Type::f32>;
  using Bytes = X86QuantizedOps<Avx512I8U8>;
  using Vectors = QuantizedKernel<Floats, Bytes, kBits, 16, kFewRows, kRows>;
  using Blocks = WeightBlocks<kBits>;
  using Ints = typename Vectors::Ints;
  using Totals = typename Vectors::Totals;
  static constexpr Index kLanes = Vectors::kLanes;
  static constexpr Index kVectors = Vectors::kAcross;
  static constexpr Index kWords = kBlockDepth / 4;
  using Sums = Ints[kRows][kVectors];

  static constexpr TileConfig kTiles{
      .palette = 1,
      .row_bytes = {64, 64, 64, 64, kBlockDepth, 0, 64, 64},
      .rows = {kRows, kRows, kRows, kRows, kRows, 0, kWords, kWords}};

  static void multiply(const Tile& tile) {
    if (tile.rows > kFewRows) configure_tiles(kTiles);
    Prefetcher prefetcher(tile);
    for (Index col = 0; col < tile.cols; col += kQuantizedWidth) {
      for (Index row = 0; row < tile.rows; row += kRows)
        tile.rows - row > kFewRows ? multiply_block(tile, row, col, prefetcher)
                                   : Vectors::multiply_rows(tile, row, col, prefetcher);
    }
  }

  static void multiply_block(const Tile& tile, Index row, Index col, Prefetcher& prefetcher) {
    const Index rows = std::min<Index>(tile.rows - row, kRows);
    const ActivationBlock* a = Vectors::activations(tile, row);
    Blocks b(tile.b, col);
    Totals totals[kVectors][kRows] = {};
    Sums sums;
    start_sums(a, b);
    for (Index left = tile.depth; left > 0; left -= kBlockDepth, a += kRows) {
      store_sums(sums);
      const Blocks summed = b;
      b.advance();
      if (left > kBlockDepth) start_sums(a + kRows, b);
      prefetcher.fetch(kRows);
      for (Index v = 0; v < kVectors; ++v) {
        const Ints zero_points = summed.template zero_points<Bytes>(v * kLanes);
        const Totals scales = Floats::load(summed.header().scales + v * kLanes);
        for (Index r = 0; r < rows; ++r) {
          const Ints sum = sums[r][v] + Vectors::correction(zero_points, a[r]);
          totals[v][r] = Vectors::add_scaled(totals[v][r], sum, a[r], scales);
        }
      }
    }
    Vectors::write(tile, row, col, rows, totals);
  }

  static void start_sums(const ActivationBlock* a, const Blocks& b) {
    const std::uint32_t* words = b.words(0, 0);
    Ints widened[kWords][kVectors];
    if constexpr (kBits == 4) {
      for (Index word = 0; word < kWords; ++word) {
        for (Index v = 0; v < kVectors; ++v)
          widened[word][v] =
              Bytes::load(b.words(word / 2, v * kLanes)) >> (word % 2 * 4) & 0x0F0F0F0F;
      }
      words = reinterpret_cast<const std::uint32_t*>(widened);
    }
    asm volatile("" : : "r"(words) : "memory");  // GCC does not know that a tile's load reads it.
    _tile_loadd(4, a, sizeof *a);
    _tile_zero(0);
    _tile_loadd(6, words, Blocks::kRowBytes);
    _tile_dpbsud(0, 4, 6);
    _tile_zero(1);
    _tile_loadd(7, words + kLanes, Blocks::kRowBytes);
    _tile_dpbsud(1, 4, 7);
    _tile_zero(2);
    _tile_loadd(6, words + 2 * kLanes, Blocks::kRowBytes);
    _tile_dpbsud(2, 4, 6);
    _tile_zero(3);
    _tile_loadd(7, words + 3 * kLanes, Blocks::kRowBytes);
    _tile_dpbsud(3, 4, 7);
    asm volatile("" : : "r"(words) : "memory");
  }

  static void store_sums(Sums& sums) {
    _tile_stored(0, &sums[0][0], sizeof sums[0]);
    _tile_stored(1, &sums[0][1], sizeof sums[0]);
    _tile_stored(2, &sums[0][2], sizeof sums[0]);
    _tile_stored(3, &sums[0][3], sizeof sums[0]);
  }
};

}  // namespace
}  // namespace sfc
