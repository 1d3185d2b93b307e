// The kernel for quantised weights, whose layout is in core/quantized.hpp.
//
// Within a block of K, the products of the integers are added exactly. That sum is then scaled and
// added to a total in float32:
//
//   total += (scale of A * scale of B) * (sum of a * b  -  zero point of B * sum of a)
//
// `Bytes` supplies the integer arithmetic. Its `multiply_add` adds four products of A's signed
// bytes and B's unsigned ones to each 32-bit lane, and must be exact over one block. If it
// declares `kNeedsLimitedPairs`, it may rely on `kLargestPairSum` for that.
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
    const auto place = static_cast<unsigned>(col);
    constexpr unsigned kWords = WeightHeader::kWords;
    return Bytes::load(header().zero_points + place % kWords) >> (place / kWords * 8) & 0xFF;
  }

  // A kernel prefetches the integers as it reads them. This fills the gaps that the headers leave
  // in that stream, for which a product with few rows would otherwise wait. It must be inlined,
  // because GCC drops the call of a function that only prefetches.
  [[gnu::always_inline]] void prefetch_beyond_header(Index bytes) const {
    if (left_ != group_) return;
    SFC_UNROLLED_FOR (Index byte = 0; byte < Index{sizeof(WeightHeader)}; byte += kCacheLine)
      prefetch_into<1>(header_, bytes + byte);
  }

  // The same block of a later micro-panel.
  WeightBlocks after(Index bytes) const {
    WeightBlocks later = *this;
    later.header_ += bytes;
    later.integers_ += bytes;
    return later;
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
  static constexpr int kAcross = kQuantizedWidth / kLanes;  // the vectors across a micro-panel

  static constexpr Kernel describe(double flops_per_cycle) {
    constexpr Index kTileRows = 96;
    constexpr Index kTileCols = 128;
    constexpr bool kLimitsPairs = requires { Bytes::kNeedsLimitedPairs; };
    return {.style = Style::vector,
            .a = quantized_activations(kPackedRows, kLimitsPairs),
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
    multiply_micro_panel<kRows>(tile, row, col, prefetcher);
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
    using Signed = decltype(sum < Ints{});
    return Floats::multiply_add(total, __builtin_convertvector((Signed)sum, Totals),
                                scales * Floats::broadcast(&a.scale));
  }

  // Writes the first `rows` of a micro-panel's totals to the tile, from `row` and `col` on.
  template <int kRows>
  [[gnu::always_inline]] static void write(const Tile& tile, Index row, Index col, Index rows,
                                           const Totals (&totals)[kAcross][kRows]) {
    const Totals alpha = static_cast<float>(tile.alpha) - Totals{};
    const bool accumulates = tile.accumulate;
    const Index stride = tile.accumulator_stride;
    const Index cols = std::min(tile.cols - col, kQuantizedWidth);
    float* first = accumulators(tile, row, col);
    for (Index v = 0; v * kLanes < cols; ++v) {
      const auto lanes = static_cast<int>(std::min<Index>(cols - v * kLanes, kLanes));
      for (Index r = 0; r < rows; ++r) {
        float* to = first + r * stride + v * kLanes;
        const Totals before = accumulates ? Floats::load(to, Floats::mask(lanes)) : Totals{};
        Floats::store(to, Floats::multiply_add(before, totals[v][r], alpha), lanes);
      }
    }
  }

 private:
  using Blocks = WeightBlocks<kBits>;
  using Sum = typename Bytes::Accumulator;
  // Narrower accumulators cannot hold the correction for the zero points, which is then added last.
  static constexpr bool kStartsCorrected = std::is_same_v<Sum, Ints>;
  // Few rows wait for B, so it is prefetched this far ahead. Zen 5, and for narrower vectors Zen 3.
  template <int kRows>
  static constexpr Index kBytesAhead = kLanes < 16 && kRows <= 2 ? 1024 : 4096;
  // Many rows also have the time to fetch the next tile's operands.
  static constexpr Index kFetchesOfBlock = 4;

  static float* accumulators(const Tile& tile, Index row, Index col) {
    return static_cast<float*>(tile.accumulators) + row * tile.accumulator_stride + col;
  }

  static void multiply(const Tile& tile) {
    Prefetcher prefetcher(tile);
    Index col = 0;
    if constexpr (kLanes == 8) {  // Other widths have not been timed this way.
      while (tile.rows == 1 && tile.cols - col > 2 * kQuantizedWidth) {
        const Index count =
            std::min<Index>(ceil_div(tile.cols - col, kQuantizedWidth), kMicroPanelsForOneRow);
        multiply_one_row(tile, col, count);
        col += count * kQuantizedWidth;
      }
    }
    for (; col < tile.cols; col += kQuantizedWidth) {
      for (Index row = 0; row < tile.rows; row += kMostRows)
        multiply_rows(tile, row, col, prefetcher);
    }
  }

  // One row waits for memory, which delivers several streams faster than one. So `count`
  // micro-panels take turns, each with one row of words, and their sums wait in L1. Zen 3.
  [[gnu::noinline]] static void multiply_one_row(const Tile& tile, Index col, Index count) {
    constexpr Index kAhead = 6 * kCacheLine;
    constexpr Index kWordsInRow = 8 / kBits;
    const ActivationBlock* a = activations(tile, 0);
    Blocks first(tile.b, col);
    Totals totals[kMicroPanelsForOneRow][kAcross][1] = {};
    for (Index left = tile.depth; left > 0;
         left -= kBlockDepth, a += kPackedRows, first.advance()) {
      Sum sums[kMicroPanelsForOneRow][1][kAcross];
      SFC_UNROLLED_FOR (Index row = 0; row < Blocks::kRows; ++row) {
        for (Index i = 0; i < count; ++i) {
          const Blocks b = first.after(i * tile.b.micro_panel_stride);
          if (row == 0) b.prefetch_beyond_header(kAhead);
          if (row == 0) start_block(sums[i], a, b, 0);
          SFC_UNROLLED_FOR (Index word = 0; word < kWordsInRow; ++word)
            add_four_steps(sums[i], a, b.words(0, 0), row * kWordsInRow + word, kAhead);
          if (row == Blocks::kRows - 1) finish_block(totals[i], sums[i], a, b, 0);
        }
      }
    }
    for (Index i = 0; i < count; ++i) write(tile, 0, col + i * kQuantizedWidth, 1, totals[i]);
  }

  // The sums of a block take the registers, so the totals stay in memory. Each block is taken
  // across the whole micro-panel, which is thus read from front to back.
  template <int kRows>
  [[gnu::noinline]] static void multiply_micro_panel(const Tile& tile, Index row, Index col,
                                                     Prefetcher& prefetcher) {
    constexpr int kVectors = std::min<int>(std::bit_floor<unsigned>(kRegisters / kRows), kAcross);
    const Index vectors = std::min<Index>(ceil_div(tile.cols - col, kLanes), kAcross);
    const ActivationBlock* a = activations(tile, row);
    Blocks b(tile.b, col);
    Totals totals[kAcross][kRows];  // An initialiser would become a slow string instruction.
    SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
      SFC_UNROLLED_FOR (int v = 0; v < kAcross; ++v) totals[v][r] = Totals{};
      SFC_UNROLLED_FOR (Index byte = 0; byte < kAcross * Index{sizeof(Totals)}; byte += kCacheLine)
        prefetch_into<1>(accumulators(tile, row + r, col), byte);
    }
    for (Index left = tile.depth; left > 0; left -= kBlockDepth, a += kPackedRows, b.advance()) {
      if constexpr (kRows == kMostRows) prefetcher.fetch(kFetchesOfBlock);
      if constexpr (kRows < kMostRows) b.prefetch_beyond_header(kBytesAhead<kRows>);
      for (Index first = 0; first < (kVectors == kAcross ? 1 : vectors); first += kVectors) {
        asm("" : "+m"(totals));  // Otherwise GCC keeps a second copy of them.
        add_block<kRows, kVectors>(totals + first, a, b, first * kLanes);
      }
    }
    write(tile, row, col, kRows, totals);
  }

  template <int kRows, int kVectors>
  [[gnu::always_inline]] static void add_block(Totals (*totals)[kRows], const ActivationBlock* a,
                                               const Blocks& b, Index col) {
    const std::uint32_t* words = b.words(0, col);
    asm("" : "+r"(words), "+r"(a));  // This gives each load a constant offset, and hoists none.
    Sum sums[kRows][kVectors];
    start_block(sums, a, b, col);
    SFC_UNROLLED_FOR (Index word = 0; word < kBlockDepth / 4; ++word)
      add_four_steps(sums, a, words, word, kBytesAhead<kRows>);
    finish_block(totals, sums, a, b, col);
  }

  template <int kRows, int kVectors>
  [[gnu::always_inline]] static void start_block(Sum (&sums)[kRows][kVectors],
                                                 const ActivationBlock* a, const Blocks& b,
                                                 Index col) {
    SFC_UNROLLED_FOR (Index v = 0; v < kVectors; ++v) {
      SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
        if constexpr (kStartsCorrected) {
          sums[r][v] = correction(b.template zero_points<Bytes>(col + v * kLanes), a[r]);
        } else {
          sums[r][v] = Bytes::zero();
        }
      }
    }
  }

  template <int kRows, int kVectors>
  [[gnu::always_inline]] static void finish_block(Totals (*totals)[kRows],
                                                  const Sum (&sums)[kRows][kVectors],
                                                  const ActivationBlock* a, const Blocks& b,
                                                  Index col) {
    SFC_UNROLLED_FOR (Index v = 0; v < kVectors; ++v) {
      const Totals scales = Floats::load(b.header().scales + col + v * kLanes);
      SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
        Ints sum = Bytes::total(sums[r][v]);
        if constexpr (!kStartsCorrected)
          sum += correction(b.template zero_points<Bytes>(col + v * kLanes), a[r]);
        totals[v][r] = add_scaled(totals[v][r], sum, a[r], scales);
      }
    }
  }

  template <int kRows, int kVectors>
  [[gnu::always_inline]] static void add_four_steps(Sum (&sums)[kRows][kVectors],
                                                    const ActivationBlock* a,
                                                    const std::uint32_t* b, Index word,
                                                    Index bytes_ahead) {
    const bool is_high_half = kBits == 4 && word % 2 == 1;
    Ints weights[kVectors];
    SFC_UNROLLED_FOR (Index v = 0; v < kVectors; ++v) {
      const std::uint32_t* words = b + word * kBits / 8 * kQuantizedWidth + v * kLanes;
      if (!is_high_half && v * sizeof(Ints) % kCacheLine == 0) prefetch_into<1>(words, bytes_ahead);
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
