// The one body of all `Style::dot` kernels, which vectorise along K. They serve products with few
// columns, where an outer product would leave lanes empty, and operands that both lie along K.
//
// A complex column of B counts as two real ones: itself, and itself with its parts exchanged.
#pragma once

#include "kernels/bodies/dots_across_items.hpp"
#include "kernels/bodies/dots_across_rows.hpp"
#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/bodies/scalar_dots.hpp"

namespace sfc {
namespace {

// A register block has up to `kLines` real columns.
template <class Ops, int kLines = 4>
class DotKernel {
 public:
  static constexpr Kernel describe(double flops_per_cycle) {
    return {.style = Style::dot,
            .a = {Ops::kTypeA, 1},
            .b = {Ops::kTypeB, 1},
            .accumulator_type = Ops::kAccumulatorType,
            .depth_step = 1,
            .tile_rows = 24,
            .tile_cols = 16,
            .flops_per_cycle = flops_per_cycle,
            .multiply = &multiply,
            .lanes = kLanes / kParts};
  }

 private:
  using Unit = typename Ops::Unit;
  using UnitA = typename Ops::Streamed;
  using Vector = typename Ops::Vector;
  using Accumulator = typename Ops::Accumulator;
  using Sequence = Blocks<UnitA, Unit, Unit>;
  using Code = void (*)(const Tile&, const Sequence&);
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kParts = parts_of(Ops::kAccumulatorType);
  static constexpr int kCols = kLines / kParts;
  static constexpr int kMostRows = 4;

  // The number of results that are summed across lanes together, into one short vector.
  static constexpr int kBundle = kLanes < 4 ? kLanes : 4;
  // NOLINTNEXTLINE(modernize-use-using): GCC needs a typedef
  typedef Unit Bundle __attribute__((vector_size(sizeof(Unit) * kBundle)));

  static constexpr int rows_for(Index cols) { return cols * kParts > 2 ? 3 : kMostRows; }

  static void multiply(const Tile& tile) {
    if constexpr (sizeof(UnitA) == sizeof(Unit)) {
      static constexpr Table<void (*)(const Tile&), kScalarDepth> kShort(
          [](auto i) { return &multiply_short<i + 1>; });
      if (tile.a.depth_stride != 1 || tile.b.depth_stride != 1)
        return has_adjacent_items(tile) ? multiply_across_items<Ops>(tile)
                                        : multiply_scalar_dots<Unit, kParts, 0>(tile);
      if (tile.depth <= kScalarDepth && tile.product_cols == 1)
        return kShort.items[tile.depth - 1](tile);
    }
    // Memory delivers a few long streams faster than many short ones. So for rows of this length,
    // in bytes, a register block takes rows that lie far apart, and each moves on to the next row.
    // Zen 3.
    constexpr Range kShortRowBytes{256, 8192};
    constexpr Index kLeastTurns = 4;
    const Index row_bytes = tile.depth * kParts * Index{sizeof(UnitA)};
    const Index height = rows_for(tile.cols);
    // odd, so that the rows fall in different sets of L1
    const Index turns = (tile.rows / kMostRows - 1) | 1;
    if (turns < kLeastTurns || height != kMostRows || tile.repeat.count > 1 ||
        row_bytes < kShortRowBytes.begin || row_bytes > kShortRowBytes.end)
      return multiply_in_order(tile);
    Tile sub_tile = tile;
    sub_tile.rows = height;
    sub_tile.a.micro_panel_stride *= turns;
    sub_tile.accumulator_stride *= turns;
    sub_tile.repeat = {turns, tile.a.micro_panel_stride, 0, tile.accumulator_stride};
    multiply_in_order(sub_tile);
    sub_tile = tile;
    sub_tile.rows -= turns * height;
    sub_tile.a.data = static_cast<const UnitA*>(tile.a.data) +
                      turns * height * tile.a.micro_panel_stride * kParts;
    sub_tile.accumulators =
        static_cast<Unit*>(tile.accumulators) + turns * height * tile.accumulator_stride * kParts;
    multiply_in_order(sub_tile);
  }

  template <int kDepth>
  static void multiply_short(const Tile& tile) {
    if constexpr (kShufflesFreely<Ops>) {
      if (has_adjacent_rows(tile) && !tile.accumulate)
        return multiply_across_rows<Ops, kDepth>(tile);
    }
    multiply_scalar_dots<Unit, kParts, kDepth>(tile);
  }

  [[gnu::noinline]] static void multiply_in_order(const Tile& tile) {
    const Runs rows(tile.rows, rows_for(smaller(tile.cols, kCols)), 2, 1);
    const Runs cols(tile.cols, kCols, 2, kCols / 4);
    const Index a_line = tile.a.micro_panel_stride * kParts;
    const Index b_line = tile.b.micro_panel_stride * kParts;
    const Index stride = tile.accumulator_stride * kParts;
    const bool is_stack = tile.repeat.count > 1;
    const bool runs_down = !is_stack && tile.cols <= kCols;
    for (const Run& down : rows) {
      for (Index i = 0; i < (runs_down ? 1 : down.count); ++i) {
        const Index row = down.first + i * down.size;
        for (const Run& across : cols) {
          Repeat repeat{across.count, 0, across.size * b_line, across.size * kParts};
          if (runs_down) repeat = {down.count, down.size * a_line, 0, down.size * stride};
          if (is_stack)
            repeat = {tile.repeat.count, tile.repeat.a * kParts, tile.repeat.b * kParts,
                      tile.repeat.accumulators * kParts};
          for (Index j = 0; j < (is_stack ? across.count : 1); ++j) {
            const Index col = across.first + j * across.size;
            code_for(tile, down.size, across.size)(
                tile, {static_cast<const UnitA*>(tile.a.data) + row * a_line,
                       static_cast<const Unit*>(tile.b.data) + col * b_line,
                       static_cast<Unit*>(tile.accumulators) + row * stride + col * kParts, repeat,
                       across.size});
          }
        }
      }
    }
  }

  static Code code_for(const Tile& tile, Index rows, Index cols) {
    static constexpr Table<Code, kMostRows * kCols> kBlocks([](auto i) {
      constexpr int kWidth = i % kCols + 1;
      return &multiply_blocks<smaller(i / kCols + 1, rows_for(kWidth)), kWidth, 1>;
    });
    // With few results, each gets several accumulators to hide the latency of an addition.
    if constexpr (!is_integer(Ops::kAccumulatorType)) {
      static constexpr Table<Code, kMostRows> kOneColumn(
          [](auto i) { return &multiply_blocks<i + 1, 1, 2 / kParts>; });
      if (tile.product_cols == 1 && tile.depth >= larger(kOrderedDepth, 8 * kLanes))
        return tile.product_rows == 1 ? &multiply_blocks<1, 1, 4> : kOneColumn.items[rows - 1];
    }
    return kBlocks.items[(rows - 1) * kCols + cols - 1];
  }

  template <int R, int C, int kChains>
  static void multiply_blocks(const Tile& tile, const Sequence& sequence) {
    constexpr int kWidth = C * kParts;
    const Index a_line = tile.a.micro_panel_stride * kParts;
    const Index b_line = tile.b.micro_panel_stride * kParts;
    const Index stride = tile.accumulator_stride * kParts;
    const Index depth = tile.depth * kParts;
    const auto alpha = static_cast<Unit>(tile.alpha);
    const bool accumulate = tile.accumulate;
    const auto tail = Ops::mask(static_cast<int>(depth % kLanes));
    const Repeat repeat = sequence.repeat;
    const UnitA* first_a = sequence.a;
    const Unit* first_b = sequence.b;
    Unit* accumulators = sequence.accumulators;

    for (Index left = repeat.count; left > 0;
         --left, first_a += repeat.a, first_b += repeat.b, accumulators += repeat.accumulators) {
      const UnitA* a = first_a;
      const Unit* b = first_b;
      Accumulator chains[kChains][R * kWidth];
      SFC_UNROLLED_FOR (auto& block : chains) {
        SFC_UNROLLED_FOR (Accumulator& sum : block) sum = Ops::zero();
      }
      const auto step = [&](auto& block, auto... mask) __attribute__((always_inline)) {
        Vector rows[R];
        SFC_UNROLLED_FOR (int r = 0; r < R; ++r) rows[r] = Ops::load(a + r * a_line, mask...);
        Vector column{};
        SFC_UNROLLED_FOR (int c = 0; c < kWidth; ++c) {
          column =
              c % kParts == 0 ? Ops::load(b + c / kParts * b_line, mask...) : exchanged<1>(column);
          SFC_UNROLLED_FOR (int r = 0; r < R; ++r)
            block[r * kWidth + c] = Ops::multiply_add(block[r * kWidth + c], rows[r], column);
        }
        a += kLanes;
        b += kLanes;
        // stops the compiler from keeping a pointer for each line
        if constexpr (kChains == 1) asm("" : "+r"(a), "+r"(b));
      };
      Index rest = depth;
      for (; rest >= Index{kChains} * kLanes; rest -= Index{kChains} * kLanes) {
        SFC_UNROLLED_FOR (auto& block : chains) step(block);
      }
      for (; kChains > 1 && rest >= kLanes; rest -= kLanes) step(chains[0]);
      if (rest > 0) step(chains[0], tail);

      Vector totals[round_up(R * kWidth, kBundle)] = {};
      SFC_UNROLLED_FOR (int i = 0; i < R * kWidth; ++i) {
        totals[i] = Ops::total(chains[0][i]);
        SFC_UNROLLED_FOR (int j = 1; j < kChains; ++j) totals[i] += Ops::total(chains[j][i]);
        if constexpr (kParts == 2) totals[i] *= Ops::signs_of_terms(tile, i % 2);
      }
      SFC_UNROLLED_FOR (int first = 0; first < R * kWidth; first += kBundle) {
        Bundle bundle = alpha * sum_lanes(totals + first);
        const auto out = [&](int i) { return accumulators + i / kWidth * stride + i % kWidth; };
        if (first + kBundle <= R * kWidth && (kWidth % kBundle == 0 || stride == kWidth)) {
          Bundle old{};
          if (accumulate) __builtin_memcpy(&old, out(first), sizeof old);
          if (accumulate) bundle += old;
          __builtin_memcpy(out(first), &bundle, sizeof bundle);
          continue;
        }
        SFC_UNROLLED_FOR (int i = first; i < first + kBundle; ++i) {
          if (i < R * kWidth)
            *out(i) = accumulate ? *out(i) + bundle[i - first] : bundle[i - first];
        }
      }
    }
  }

  // Adds up the lanes of each of `kBundle` vectors, all in the same order.
  [[gnu::always_inline]] static Bundle sum_lanes(const Vector* vectors) {
    const Vector pairs = folded<1>(vectors[0], vectors[1]);
    if constexpr (kBundle == 2) {
      return pairs;
    } else {
      return halved<kLanes>(folded<2>(pairs, folded<1>(vectors[2], vectors[3])));
    }
  }

  template <int kCount, class Whole>
  [[gnu::always_inline]] static Bundle halved(Whole whole) {
    if constexpr (kCount == kBundle) {
      return whole;
    } else {
      // NOLINTNEXTLINE(modernize-use-using)
      typedef Unit Half __attribute__((vector_size(sizeof(Unit) * kCount / 2)));
      Half halves[2];
      __builtin_memcpy(halves, &whole, sizeof whole);
      return halved<kCount / 2>(halves[0] + halves[1]);
    }
  }
};

}  // namespace
}  // namespace sfc
