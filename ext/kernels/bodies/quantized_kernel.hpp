// The kernel for quantised weights, whose layout is in core/quantized.hpp.
//
// Within a block of K, the products of the integers are added exactly. That sum is then scaled and
// added to a total in float32:
//
//   total += (scale of A * scale of B) * (sum of a * b  -  zero point of B * sum of a)
//
// `Bytes` supplies the integer arithmetic. Its `multiply_add` adds four products of A's signed
// bytes and B's unsigned ones to each 32-bit lane, and must be exact over one block.
#pragma once

#include <algorithm>
#include <bit>
#include <type_traits>

#include "core/quantized.hpp"
#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/prefetcher.hpp"

namespace sfc {
namespace {

// Walks along K through one micro-panel of weights, a block at a time.
template <int kBits>
class WeightBlocks {
 public:
  static constexpr Index kRowBytes = 4 * kQuantizedWidth;  // one word for each column
  static constexpr Index kRows = kBlockDepth * kBits / 32;

  WeightBlocks(const Panel& b, Index col)
      : header_(static_cast<const char*>(b.data) + col / kQuantizedWidth * b.micro_panel_stride),
        integers_(header_ + sizeof(WeightHeader) + b.skipped / kBlockDepth * kRows * kRowBytes),
        group_(b.scale_group),
        left_(b.scale_group - b.skipped) {}

  const WeightHeader& header() const { return *reinterpret_cast<const WeightHeader*>(header_); }

  const std::uint32_t* words(Index row, Index col) const {
    return reinterpret_cast<const std::uint32_t*>(integers_ + row * kRowBytes) + col;
  }

  template <class Bytes>
  typename Bytes::Vector zero_points(Index col) const {
    constexpr Index kWords = WeightHeader::kWords;
    return Bytes::load(header().zero_points + col % kWords) >> static_cast<int>(col / kWords * 8) &
           0xFF;
  }

  void advance() {
    integers_ += kRows * kRowBytes;
    if ((left_ -= kBlockDepth) > 0) return;
    header_ = integers_;
    integers_ += sizeof(WeightHeader);
    left_ = group_;
  }

 private:
  const char* header_;
  const char* integers_;
  Index group_;
  Index left_;  // the steps that remain in this group
};

// A register block has `kRegisters` accumulators. So the fewer rows it has, the wider it is.
template <class Floats, class Bytes, int kBits, int kRegisters, int kMostRows = 6,
          int kPackedRows = kMostRows>
class QuantizedKernel {
 public:
  using Ints = typename Bytes::Vector;
  using Totals = typename Floats::Vector;
  static constexpr int kLanes = Floats::kLanes;

  static constexpr Kernel describe(double flops_per_cycle) {
    constexpr Index kTileRows = 96;
    constexpr Index kTileCols = 128;
    return {.style = Style::vector,
            .a = quantized_activations(kPackedRows),
            .b = quantized_weights(kBits),
            .accumulator_type = Type::f32,
            .depth_step = kBlockDepth,
            .tile_rows = kTileRows,
            .tile_cols = kTileCols,
            .flops_per_cycle = flops_per_cycle,
            .multiply = &multiply,
            .lanes = kLanes};
  }

  // Computes up to `kMostRows` rows from `row` on, for the micro-panel of B that starts at `col`.
  template <int kRows = kMostRows>
  static void multiply_rows(const Tile& tile, Index row, Index col, Prefetcher& prefetcher) {
    if constexpr (kRows > 1) {
      if (tile.rows - row < kRows) return multiply_rows<kRows - 1>(tile, row, col, prefetcher);
    }
    constexpr int kVectors =
        std::min<int>(std::bit_floor<unsigned>(kRegisters / kRows), kQuantizedWidth / kLanes);
    const Index end = std::min(col + kQuantizedWidth, tile.cols);
    for (; col < end; col += Index{kVectors} * kLanes)
      multiply_block<kRows, kVectors>(tile, row, col, prefetcher);
  }

  static const ActivationBlock* activations(const Tile& tile, Index row) {
    const char* micro_panel =
        static_cast<const char*>(tile.a.data) + row / kPackedRows * tile.a.micro_panel_stride;
    return reinterpret_cast<const ActivationBlock*>(micro_panel) + row % kPackedRows;
  }

  static Ints correction(Ints zero_points, const ActivationBlock& a) {
    const auto* sum = reinterpret_cast<const std::uint32_t*>(&a.negated_sum);
    return Bytes::times_sum(zero_points, Bytes::broadcast(sum));
  }

  static Totals add_scaled(Totals total, Ints sum, const ActivationBlock& a, Totals scales) {
    using Signed = decltype(sum < sum);
    return Floats::multiply_add(total, __builtin_convertvector((Signed)sum, Totals),
                                scales * Floats::broadcast(&a.scale));
  }

  static void write(const Tile& tile, Index row, Index col, Totals total) {
    const auto lanes = static_cast<int>(std::min<Index>(tile.cols - col, kLanes));
    if (lanes <= 0) return;
    float* to = static_cast<float*>(tile.accumulators) + row * tile.accumulator_stride + col;
    const Totals before = tile.accumulate ? Floats::load(to, Floats::mask(lanes)) : Totals{};
    Floats::store(
        to, Floats::multiply_add(before, total, static_cast<float>(tile.alpha) - Totals{}), lanes);
  }

 private:
  using Blocks = WeightBlocks<kBits>;
  using Sum = typename Bytes::Accumulator;
  // Narrower accumulators cannot hold the correction for the zero points, which is then added last.
  static constexpr bool kStartsCorrected = std::is_same_v<Sum, Ints>;
  // Few rows wait for B, so it is prefetched this far ahead. Many rows also have the time to fetch
  // the next tile's operands. Zen 5.
  static constexpr Index kBytesAhead = 4096;

  static void multiply(const Tile& tile) {
    Prefetcher prefetcher(tile);
    for (Index col = 0; col < tile.cols; col += kQuantizedWidth) {
      for (Index row = 0; row < tile.rows; row += kMostRows)
        multiply_rows(tile, row, col, prefetcher);
    }
  }

  template <int kRows, int kVectors>
  [[gnu::noinline]] static void multiply_block(const Tile& tile, Index row, Index col,
                                               Prefetcher& prefetcher) {
    const ActivationBlock* a = activations(tile, row);
    Blocks b(tile.b, col);
    const Index first = Index{kVectors} * kLanes == kQuantizedWidth ? 0 : col % kQuantizedWidth;
    Totals totals[kRows][kVectors] = {};
    for (Index left = tile.depth; left > 0; left -= kBlockDepth, a += kPackedRows, b.advance()) {
      if constexpr (kRows == kMostRows) prefetcher.fetch(kVectors);
      // The sums take the registers. Without this, GCC keeps two copies of the totals in memory.
      if constexpr (kRows * kVectors > kRegisters / 2) asm("" : "+m"(totals));
      Sum sums[kRows][kVectors];
      const std::uint32_t* words = b.words(0, first);
      asm("" : "+r"(words));  // so that all of its loads have constant offsets
      SFC_UNROLLED_FOR (int v = 0; v < kVectors; ++v) {
        SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
          if constexpr (kStartsCorrected) {
            sums[r][v] = correction(b.template zero_points<Bytes>(first + v * kLanes), a[r]);
          } else {
            sums[r][v] = Bytes::zero();
          }
        }
      }
      SFC_UNROLLED_FOR (Index word = 0; word < kBlockDepth / 4; ++word)
        add_four_steps(sums, a, words, word);
      SFC_UNROLLED_FOR (int v = 0; v < kVectors; ++v) {
        const Totals scales = Floats::load(b.header().scales + first + v * kLanes);
        SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
          Ints sum = Bytes::total(sums[r][v]);
          if constexpr (!kStartsCorrected)
            sum += correction(b.template zero_points<Bytes>(first + v * kLanes), a[r]);
          totals[r][v] = add_scaled(totals[r][v], sum, a[r], scales);
        }
      }
    }
    for (int r = 0; r < kRows; ++r) {
      for (int v = 0; v < kVectors; ++v) write(tile, row + r, col + v * kLanes, totals[r][v]);
    }
  }

  template <int kRows, int kVectors>
  [[gnu::always_inline]] static void add_four_steps(Sum (&sums)[kRows][kVectors],
                                                    const ActivationBlock* a,
                                                    const std::uint32_t* b, Index word) {
    const bool is_high_half = kBits == 4 && word % 2 == 1;
    Ints weights[kVectors];
    SFC_UNROLLED_FOR (int v = 0; v < kVectors; ++v) {
      const std::uint32_t* words = b + word * kBits / 8 * kQuantizedWidth + v * kLanes;
      if (!is_high_half && v * sizeof(Ints) % kCacheLine == 0) prefetch_into<1>(words, kBytesAhead);
      weights[v] = Bytes::load(words);
      if (kBits == 4) weights[v] = (is_high_half ? weights[v] >> 4 : weights[v]) & 0x0F0F0F0F;
    }
    SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
      const Ints values =
          Bytes::broadcast(reinterpret_cast<const std::uint32_t*>(a[r].values) + word);
      SFC_UNROLLED_FOR (int v = 0; v < kVectors; ++v)
        sums[r][v] = Bytes::multiply_add(sums[r][v], values, weights[v]);
    }
  }
};

}  // namespace
}  // namespace sfc
