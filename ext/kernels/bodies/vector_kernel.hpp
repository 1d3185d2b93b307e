// The one body of all `Style::vector` kernels. It cuts a tile into register blocks, and chooses the
// order in which register_blocks.hpp computes them.
//
// Everything here has internal linkage and calls no library code, because each file that includes
// it is compiled for another instruction set.
#pragma once

#include "kernels/bodies/across_micro_panels.hpp"
#include "kernels/bodies/register_blocks.hpp"
#include "kernels/bodies/streamed_row.hpp"

namespace sfc {
namespace {

template <class Ops, int kMR, int kVectors>
class VectorKernel : RegisterBlocks<Ops, kMR, kVectors> {
 public:
  static constexpr Kernel describe(Index tile_rows, Index tile_cols, double flops_per_cycle) {
    return {.style = Style::vector,
            .a = {Ops::kTypeA, kMR, Ops::kGroup},
            .b = {Ops::kTypeB, kNR, Ops::kGroup},
            .accumulator_type = Ops::kAccumulatorType,
            .depth_step = Ops::kGroup,
            .tile_rows = tile_rows,
            .tile_cols = tile_cols,
            .flops_per_cycle = flops_per_cycle,
            .multiply = &multiply,
            .lanes = kColsPerVector};
  }

  // Returns a part of the tile. If A is packed, `rows` must begin at the start of a micro-panel.
  static Tile part_of(Tile tile, Range rows, Range cols) {
    const Index within = tile.b.packed ? cols.begin % kNR : 0;
    tile.a.data = static_cast<const char*>(tile.a.data) + a_offset(tile, rows.begin);
    tile.b.data = static_cast<const UnitB*>(tile.b.data) + b_offset(tile, cols.begin - within) +
                  within * kParts;
    tile.accumulators = static_cast<Unit*>(tile.accumulators) +
                        (rows.begin * tile.accumulator_stride + cols.begin) * kParts;
    if (tile.row_starts != nullptr) tile.row_starts += rows.begin;
    const Index shift = rows.begin - cols.begin;
    tile.diagonals = {tile.diagonals.begin + shift, tile.diagonals.end + shift};
    tile.rows = rows.end - rows.begin;
    tile.cols = cols.end - cols.begin;
    return tile;
  }

 private:
  using Base = RegisterBlocks<Ops, kMR, kVectors>;
  using Base::a_bytes, Base::code_for, Base::units, Base::vectors_for;
  using Base::kColsPerVector, Base::kHasManyAccumulators, Base::kNR, Base::kParts, Base::kWideRows;
  using typename Base::Code, typename Base::Sequence, typename Base::Unit, typename Base::UnitB;

  static void multiply(const Tile& tile) {
    if (tile.diagonals.begin > -tile.rows || tile.diagonals.end < tile.cols)
      return multiply_triangle(tile);
    if constexpr (Ops::kGroup == 1) {
      if (tile.streams > 0 && tile.depth >= larger(2 * tile.streams, kOrderedDepth))
        return multiply_streams(tile);
    }
    if constexpr (kParts == 1 && kVectors > 1) {
      if (tile.b.packed && tile.rows <= 2 && tile.alpha == 1 && tile.repeat.count == 1 &&
          tile.a.missing == 0)
        return multiply_few_rows(tile);
    }
    multiply_whole(tile);
  }

  // Each block of rows takes only the vectors that reach into the triangle.
  static void multiply_triangle(const Tile& tile) {
    for (Index row = 0; row < tile.rows; row += kMR) {
      const Range rows{row, smaller(row + kMR, tile.rows)};
      const Index last = smaller(rows.end - 1 + tile.diagonals.end, tile.cols);
      const Index end = smaller(round_up(last, kColsPerVector), tile.cols);
      Index col = larger(row + tile.diagonals.begin, 0) / kColsPerVector * kColsPerVector;
      while (col < end) {
        // The rest of a micro-panel goes in a call of its own.
        const Index next = tile.b.packed && col % kNR > 0 ? smaller(round_up(col, kNR), end) : end;
        multiply_whole(part_of(tile, rows, {col, next}));
        col = next;
      }
    }
  }

  // Where a row of A, or a column of B, begins. In a packed one it must begin a micro-panel.
  static Index a_offset(const Tile& tile, Index row) {
    return a_bytes(tile.a.packed ? row / kMR * tile.a.micro_panel_stride
                                 : row * tile.a.line_stride);
  }
  static Index b_offset(const Tile& tile, Index col) {
    return tile.b.packed ? units(col / kNR * tile.b.micro_panel_stride) : col * kParts;
  }

  static void multiply_few_rows(const Tile& tile) {
    const Index done =
        tile.rows == 1
            ? multiply_across_micro_panels<Ops, 1, kVectors, kMicroPanelsForOneRow>(tile)
            : multiply_across_micro_panels<Ops, 2, kVectors, kMicroPanelsForOneRow / 2>(tile);
    if (done < tile.cols) multiply_whole(part_of(tile, {0, tile.rows}, {done, tile.cols}));
  }

  // Cuts B into a few ranges of rows, and takes one row from each at a time. Memory then sees that
  // many long sequential streams.
  static void multiply_streams(const Tile& tile) {
    constexpr Index kAhead = 4 * kCacheLine;
    constexpr Index kWays = 8;  // the associativity of L1
    constexpr Index kWayBytes = 4096;
    const bool is_one_row = tile.rows == 1 && tile.alpha == 1;
    const bool is_one_set = units(tile.b.depth_stride) * sizeof(UnitB) % kWayBytes == 0;
    const Index streams = is_one_row ? kRowsInStream<Ops> : tile.streams;
    // odd, so that the rows fall in different sets of L1
    const Index turns = (tile.depth / streams - 1) | 1;
    // If all rows fall in one set of L1 anyway, neighbouring rows at least spread over the sets of
    // L2.
    const bool aliases_in_l1 = is_one_set && streams > kWays;
    const Index spacing = aliases_in_l1 ? 1 : turns;
    Tile sub_tile = tile;
    sub_tile.depth = streams;
    sub_tile.a.depth_stride *= spacing;
    sub_tile.b.depth_stride *= spacing;
    sub_tile.prefetch = {};
    sub_tile.b_prefetch_bytes = tile.rows * kParts > 2 ? kAhead : 0;
    const auto from = [&](Index k) {
      sub_tile.a.data = static_cast<const char*>(tile.a.data) + a_bytes(k * tile.a.depth_stride);
      sub_tile.b.data = static_cast<const UnitB*>(tile.b.data) + units(k * tile.b.depth_stride);
      const bool adds_row = is_one_row && sub_tile.accumulate && sub_tile.depth == streams;
      adds_row ? multiply_streamed_row<Ops>(sub_tile) : multiply_whole(sub_tile);
      sub_tile.accumulate = true;
    };
    for (Index turn = 0; turn < turns; ++turn) from(aliases_in_l1 ? turn * streams : turn);
    sub_tile.depth = tile.depth - turns * streams;
    sub_tile.a.depth_stride = tile.a.depth_stride;
    sub_tile.b.depth_stride = tile.b.depth_stride;
    if (sub_tile.depth > 0) from(turns * streams);
  }

  [[gnu::noinline]] static void multiply_whole(const Tile& tile) {
    Prefetcher prefetcher(tile);
    const Index edge = has_lone_vector(tile) ? ((tile.cols - 1) / kNR - 1) * kNR : tile.cols;
    if (edge == 0) return multiply_in_blocks(tile, kWideRows, kVectors + 1, prefetcher);
    const Index strip = strip_cols(tile);
    if (edge == tile.cols && strip >= edge) {
      const Index vectors = tile.b.packed ? kVectors : vectors_for(smaller(tile.rows, kMR));
      return multiply_in_blocks(tile, kMR, vectors, prefetcher);
    }
    // The strips are taken band by band, so that A stays in cache.
    constexpr Index kBand = Index{12} * kMR;
    for (Index row = 0; row < tile.rows; row += kBand) {
      const Range rows{row, smaller(row + kBand, tile.rows)};
      for (Index col = 0; col < edge; col += strip)
        multiply_in_blocks(part_of(tile, rows, {col, smaller(col + strip, edge)}), kMR, kVectors,
                           prefetcher);
      if (edge < tile.cols)
        multiply_in_blocks(part_of(tile, rows, {edge, tile.cols}), kWideRows, kVectors + 1,
                           prefetcher);
    }
  }

  // Whether one vector of columns is left over after whole blocks. Alone, it would take a load for
  // each multiply-add, so it joins the block before it. With a short K, walking C twice would cost
  // more than that saves.
  static bool has_lone_vector(const Tile& tile) {
    return kWideRows > 0 && !tile.a.packed && tile.rows >= kMR && tile.cols > kNR &&
           (tile.cols - 1) % kNR < kColsPerVector &&
           (tile.cols < 2 * kNR || tile.depth >= kOrderedDepth);
  }

  // Returns how many columns of a packed B a band of rows finishes before the next. If each block
  // of rows went across all of B, that would have to stay in an L2 that another thread may share.
  // Only kernels with many accumulators use strips, since the others have not been timed with them.
  static Index strip_cols(const Tile& tile) {
    constexpr Index kStripBytes = 65536;  // Ice Lake
    const Index column_bytes = units(tile.depth) * Index{sizeof(UnitB)};
    if (!kHasManyAccumulators || tile.a.packed || !tile.b.packed || tile.rows <= kMR ||
        tile.cols * column_bytes <= kStripBytes)
      return tile.cols;
    return larger(kStripBytes / (kNR * column_bytes), 1) * kNR;
  }

  static void multiply_in_blocks(const Tile& tile, Index height, Index vectors,
                                 Prefetcher& prefetcher) {
    // Two medium blocks keep the multipliers busier than a full one and a thin one.
    const Runs rows(tile.rows, height, tile.a.packed ? 0 : height / 2 + height % 2, height / 3);
    const Runs cols(tile.cols, vectors * kColsPerVector,
                    tile.b.packed ? 0 : kColsPerVector + (vectors > 2 ? 1 : 0), kColsPerVector);
    const Index stride = tile.accumulator_stride * kParts;
    const bool is_stack = tile.repeat.count > 1;
    const Index band = is_stack ? 1 : row_blocks_in_band(tile, vectors);
    for (const Run& down : rows) {
      for (Index first = 0; first < down.count; first += band) {
        const Index row = down.first + first * down.size;
        const Index blocks = smaller(band, down.count - first);
        for (const Run& across : cols) {
          // The call loops over one direction, and we loop over the other. Along the rows of C is
          // faster, unless that run is much shorter.
          Repeat inner{blocks, a_offset(tile, down.size), 0, down.size * stride};
          Repeat outer{across.count, 0, b_offset(tile, across.size), across.size * kParts};
          if (outer.count > inner.count / 2 && !is_stack) {
            const Repeat shorter = inner;
            inner = outer;
            outer = shorter;
          }
          if (is_stack)
            inner = {tile.repeat.count, a_bytes(tile.repeat.a), units(tile.repeat.b),
                     tile.repeat.accumulators * kParts};
          const Code code = code_for(tile, down.size, across.size * kParts);
          for (Sequence each{
                   static_cast<const char*>(tile.a.data) + a_offset(tile, row),
                   static_cast<const UnitB*>(tile.b.data) + b_offset(tile, across.first),
                   static_cast<Unit*>(tile.accumulators) + row * stride + across.first * kParts,
                   outer, 0};
               each.repeat.count > 0; each.advance()) {
            Sequence sequence{each.a, each.b, each.accumulators, inner, across.size * kParts, row};
            code(tile, sequence, prefetcher);
          }
        }
      }
    }
  }

  // Returns how many blocks of rows to finish before moving down, so that their rows of A stay in
  // L1.
  static Index row_blocks_in_band(const Tile& tile, Index vectors) {
    constexpr Index kBand = 8;
    constexpr Index kBandBytes = 12288;  // of A, which leaves most of L1 to B and C; Zen 3
    constexpr Index kShallow = kBandBytes / (kBand * kMR * kParts * Index{sizeof(Unit)});
    if (kHasStarts<Ops>) return 1;  // since a sequence knows only its first row
    if (tile.cols <= vectors * kColsPerVector) return tile.rows;
    return tile.depth <= kShallow ? kBand : 1;
  }
};

}  // namespace
}  // namespace sfc
