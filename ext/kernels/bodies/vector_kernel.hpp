// The one body of all `Style::vector` kernels: an MR x NR block of accumulators in registers,
// updated by outer products. An instruction set supplies `Ops`; see generic_ops.hpp for its
// members.
//
// A complex row of A counts as two real ones, so the loop is the same. Their accumulators are
// combined at the end.
//
// Everything here has internal linkage and calls no library code, because each file that includes
// it is compiled for another instruction set.
#pragma once

#include "kernels/bodies/across_micro_panels.hpp"
#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/prefetcher.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/bodies/streamed_row.hpp"

namespace sfc {
namespace {

template <class Ops, int kMR, int kVectors>
class VectorKernel {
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

 private:
  // Memory is addressed in units as wide as a lane: one element, one group, or half a complex
  // number.
  using Unit = typename Ops::Unit;
  using UnitB = typename Ops::Streamed;
  using Vector = typename Ops::Vector;
  using Accumulator = typename Ops::Accumulator;
  using Sequence = Blocks<Unit, UnitB, Unit>;
  using Code = void (*)(const Tile&, Sequence&, Prefetcher&);
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kParts = parts_of(Ops::kAccumulatorType);
  static constexpr int kColsPerVector = kLanes / kParts;
  static constexpr int kNR = kVectors * kColsPerVector;
  static constexpr int kAccumulators = kMR * kParts * kVectors;
  static constexpr bool kHasManyAccumulators = kAccumulators > 12;
  static constexpr int kMostVectors = 8;

  // A longer loop is slower on Skylake, where two hyperthreads share the decoded instructions.
  static constexpr int kUnroll = kHasManyAccumulators ? 2 : 4;

  static constexpr Index units(Index elements) { return elements * kParts / Ops::kGroup; }

  // A block of few rows has registers to spare, and uses them for more columns of an unpacked B.
  static constexpr int vectors_for(Index rows) {
    const Index lines = rows * kParts;
    const Index most = lines == 1 ? kMostVectors : lines == 2 ? larger(kAccumulators / 3, 4) : 3;
    return static_cast<int>(
        Ops::kGroup > 1 ? kVectors : larger(kVectors, smaller(kAccumulators / lines, most)));
  }

  enum class Access : std::uint8_t {
    packed,    // both are packed, so the compiler knows the strides
    packed_b,  // B is packed, and A is contiguous along K
    whole,     // any strides, and a whole block
    streamed,  // the same, with B prefetched from beyond L2
    edge,      // the last vector overlaps the one before, so that it ends at the edge
    ragged,    // fewer columns than one vector
  };

  static void multiply(const Tile& tile) {
    if (tile.diagonals.begin > -tile.rows || tile.diagonals.end < tile.cols)
      return multiply_triangle(tile);
    if constexpr (Ops::kGroup == 1) {
      if (tile.streams > 0 && tile.depth >= larger(2 * tile.streams, kOrderedDepth))
        return multiply_streams(tile);
    }
    if constexpr (kParts == 1 && kVectors > 1) {
      if (tile.b.packed && tile.rows <= 2 && tile.alpha == 1 && tile.repeat.count == 1)
        return multiply_few_rows(tile);
    }
    multiply_whole(tile);
  }

  // Each block of rows takes only the vectors that reach into the triangle.
  static void multiply_triangle(const Tile& tile) {
    Tile part = tile;
    for (Index row = 0; row < tile.rows; row += kMR) {
      part.rows = smaller(kMR, tile.rows - row);
      part.a.data = static_cast<const Unit*>(tile.a.data) + a_offset(tile, row);
      const Index last = smaller(row + part.rows - 1 + tile.diagonals.end, tile.cols);
      const Index end = smaller(round_up(last, kColsPerVector), tile.cols);
      Index col = larger(row + tile.diagonals.begin, 0) / kColsPerVector * kColsPerVector;
      for (; col < end; col += part.cols) {
        // The rest of a micro-panel goes in a call of its own.
        const Index within = tile.b.packed ? col % kNR : 0;
        part.cols = within > 0 ? smaller(kNR - within, end - col) : end - col;
        part.b.data =
            static_cast<const UnitB*>(tile.b.data) + b_offset(tile, col - within) + within * kParts;
        part.accumulators =
            static_cast<Unit*>(tile.accumulators) + (row * tile.accumulator_stride + col) * kParts;
        multiply_whole(part);
      }
    }
  }

  // Where a row of A, or a column of B, begins. In a packed one it must begin a micro-panel.
  static Index a_offset(const Tile& tile, Index row) {
    return units(tile.a.packed ? row / kMR * tile.a.micro_panel_stride : row * tile.a.line_stride);
  }
  static Index b_offset(const Tile& tile, Index col) {
    return tile.b.packed ? units(col / kNR * tile.b.micro_panel_stride) : col * kParts;
  }

  static void multiply_few_rows(const Tile& tile) {
    const Index done =
        tile.rows == 1
            ? multiply_across_micro_panels<Ops, 1, kVectors, kMicroPanelsForOneRow>(tile)
            : multiply_across_micro_panels<Ops, 2, kVectors, kMicroPanelsForOneRow / 2>(tile);
    if (done == tile.cols) return;
    Tile rest = tile;
    rest.cols -= done;
    rest.b.data = static_cast<const UnitB*>(tile.b.data) + b_offset(tile, done);
    rest.accumulators = static_cast<Unit*>(tile.accumulators) + done;
    multiply_whole(rest);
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
      sub_tile.a.data = static_cast<const Unit*>(tile.a.data) + units(k * tile.a.depth_stride);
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
    if (tile.a.packed || tile.b.packed || tile.rows < kMR || tile.cols <= kNR)
      return multiply_in_blocks(tile, kMR,
                                tile.b.packed ? kVectors : vectors_for(smaller(tile.rows, kMR)));
    // Three vectors of columns run faster as one block of fewer rows than as a block and a half.
    constexpr int kFewerRows = static_cast<int>(larger(kAccumulators / kParts / 3, 1));
    const bool is_three =
        kVectors == 2 && vectors_for(kFewerRows) >= 3 && tile.cols <= 3 * kColsPerVector;
    if (is_three) return multiply_in_blocks(tile, kFewerRows, 3);
    multiply_in_blocks(tile, kMR, kVectors);
  }

  [[gnu::always_inline]] static void multiply_in_blocks(const Tile& tile, Index height,
                                                        Index vectors) {
    // Two medium blocks keep the multipliers busier than a full one and a thin one.
    const Runs rows(tile.rows, height, tile.a.packed ? 0 : height / 2 + height % 2, height / 3);
    const Runs cols(tile.cols, vectors * kColsPerVector,
                    tile.b.packed ? 0 : kColsPerVector + (vectors > 2 ? 1 : 0), kColsPerVector);
    const Index stride = tile.accumulator_stride * kParts;
    Prefetcher prefetcher(tile);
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
            inner = {tile.repeat.count, units(tile.repeat.a), units(tile.repeat.b),
                     tile.repeat.accumulators * kParts};
          const Code code = code_for(tile, down.size, across.size * kParts);
          for (Sequence each{
                   static_cast<const Unit*>(tile.a.data) + a_offset(tile, row),
                   static_cast<const UnitB*>(tile.b.data) + b_offset(tile, across.first),
                   static_cast<Unit*>(tile.accumulators) + row * stride + across.first * kParts,
                   outer, 0};
               each.repeat.count > 0; each.advance()) {
            Sequence sequence{each.a, each.b, each.accumulators, inner, across.size * kParts};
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
    if (tile.cols <= vectors * kColsPerVector) return tile.rows;
    return tile.depth <= kShallow ? kBand : 1;
  }

  static Code code_for(const Tile& tile, Index rows, Index width) {
    static constexpr Table<Code, kMR> kRagged(
        [](auto i) { return &multiply_blocks<i + 1, 1, Access::ragged>; });
    static constexpr Table<Code, kMR> kStreamed(
        [](auto i) { return &multiply_blocks<i + 1, kVectors, Access::streamed>; });
    static constexpr Table<Code, kMR * kMostVectors> kEdges([](auto i) {
      constexpr int kHeight = i / kMostVectors + 1;
      return &multiply_blocks<kHeight, smaller(i % kMostVectors + 1, vectors_for(kHeight)),
                              Access::edge>;
    });
    if (width < kLanes) return kRagged.items[rows - 1];
    if (width == kVectors * kLanes) {
      if (tile.b.packed && rows == kMR && tile.a.packed)
        return &multiply_blocks<kMR, kVectors, Access::packed>;
      if constexpr (Ops::kGroup == 1) {
        if (tile.b.packed && rows == kMR && tile.a.depth_stride == 1)
          return &multiply_blocks<kMR, kVectors, Access::packed_b>;
      }
      if (tile.b_prefetch_bytes != 0) return kStreamed.items[rows - 1];
      if (rows == kMR) return &multiply_blocks<kMR, kVectors, Access::whole>;
    }
    return kEdges.items[(rows - 1) * kMostVectors + (width - 1) / kLanes];
  }

  template <int R, int V, Access kAccess>
  static void multiply_blocks(const Tile& tile, Sequence& sequence, Prefetcher& prefetcher) {
    constexpr bool kPackedA = kAccess == Access::packed;
    constexpr bool kPackedB = kPackedA || kAccess == Access::packed_b;
    constexpr int kLines = R * kParts;
    constexpr Index kRowBytes = V * Index{sizeof(Vector)};
    const Index a_line = kPackedA ? kParts : units(tile.a.line_stride);
    const Index a_step = kPackedA ? kMR * kParts : kPackedB ? kParts : units(tile.a.depth_stride);
    const Index b_step = kPackedB ? kVectors * kLanes : units(tile.b.depth_stride);
    const Index b_prefetch_bytes = tile.b_prefetch_bytes;
    const Index last =
        kAccess == Access::edge && V > 1 ? sequence.width - kLanes : (V - 1) * kLanes;
    const auto lanes = static_cast<int>(kAccess == Access::ragged ? sequence.width : kLanes);
    const auto place = [&](int v) { return v == V - 1 ? last : v * kLanes; };
    const auto load =
        [&, mask = Ops::mask(lanes) ](const auto* from) __attribute__((always_inline)) {
      return kAccess == Access::ragged ? Ops::load(from, mask) : Ops::load(from);
    };
    const Index depth = tile.depth / Ops::kGroup;
    const bool prefetches = kPackedB || (R == kMR && kAccess != Access::edge && V == kVectors &&
                                         tile.prefetch.count > 0);
    for (Sequence* now = opaque(&sequence); now->repeat.count > 0; opaque(now)->advance()) {
      // The rows of A share two pointers and three offsets, to save integer registers.
      const Unit* a[2] = {now->a, now->a + (R > 4 ? 4 * a_line : 0)};
      const UnitB* b = now->b;
      const auto a_of = [&](int line) {
        const int r = line / kParts;
        return kPackedA ? a[0] + line : a[r / 4] + r % 4 * a_line + line % kParts;
      };
      Accumulator block[kLines][V];
      SFC_UNROLLED_FOR (int r = 0; r < kLines; ++r) {
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) block[r][v] = Ops::zero();
      }
      const auto step = [&](auto& block) __attribute__((always_inline)) {
        Vector line[V];
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) line[v] = load(b + place(v));
        if constexpr (kAccess == Access::streamed) {
          SFC_UNROLLED_FOR (Index byte = 0; byte < Index{sizeof(UnitB)} * V * kLanes;
                            byte += kCacheLine)
            prefetch_into<2>(b, b_prefetch_bytes + byte);
        }
        SFC_UNROLLED_FOR (int r = 0; r < kLines; ++r) {
          const auto factor = Ops::broadcast(a_of(r));
          SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
            block[r][v] = Ops::multiply_add(block[r][v], factor, line[v]);
        }
        SFC_UNROLLED_FOR (int half = 0; half < (R > 4 && !kPackedA ? 2 : 1); ++half) {
          a[half] += a_step;
          if constexpr (!kPackedB)
            asm("" : "+r"(a[half]));  // stops the compiler from keeping a pointer for each row
        }
        b += b_step;
      };

      Index steps = depth;
      // Prefetch one line in each unrolled turn, first the accumulators and then the next tile. A
      // burst of prefetches would stall the loads behind it.
      for (Index byte = 0; prefetches && steps >= kUnroll; byte += kCacheLine) {
        const Index turns = steps / kUnroll;
        PrefetchCursor cursor =
            byte <= kRowBytes
                ? PrefetchCursor{now->accumulators, byte,
                                 tile.accumulator_stride * kParts * Index{sizeof(Unit)},
                                 smaller(turns, R)}
                : prefetcher.take(turns);
        steps -= kUnroll * cursor.count;
        do {
          cursor.fetch_and_advance();
          if constexpr (kPackedA && kHasManyAccumulators) prefetch_into<1>(a[0], 4 * kCacheLine);
          SFC_UNROLLED_FOR (int i = 0; i < kUnroll; ++i) step(block);
        } while (--cursor.count != 0);
      }
      // A product with few accumulators would wait for each addition, so it alternates between
      // copies of them.
      if constexpr (constexpr int kCopies = smaller(8 / (kLines * V), 4);
                    kCopies > 1 && !is_integer(Ops::kAccumulatorType)) {
        if (depth >= kOrderedDepth && tile.product_rows == R &&
            tile.product_cols * kParts == now->width) {
          Accumulator copies[kCopies][kLines][V] = {};
          for (; steps >= kCopies; steps -= kCopies) {
            SFC_UNROLLED_FOR (auto& copy : copies) step(copy);
          }
          SFC_UNROLLED_FOR (int i = 0; i < kCopies * kLines * V; ++i)
            block[i / V % kLines][i % V] += copies[i / V / kLines][i / V % kLines][i % V];
        }
      }
      for (; steps > 0; --steps) step(block);

      const Tile& late = *opaque(&tile);
      const Index stride = late.accumulator_stride * kParts;
      Unit* const accumulators = opaque(now)->accumulators;
      Vector totals[R][V];
      const auto for_each_total = [&](const auto& visit) __attribute__((always_inline)) {
        Unit* row = accumulators;
        SFC_UNROLLED_FOR (int r = 0; r < R; ++r, row += stride) {
          asm("" : "+r"(row));
          SFC_UNROLLED_FOR (int v = 0; v < V; ++v) visit(totals[r][v], row + place(v), r, v);
        }
      };
      for_each_total([&](Vector & total, Unit* /*out*/, int r,
                         int v) __attribute__((always_inline)) {
        total = Ops::total(block[r * kParts][v]);
        if constexpr (kParts == 2)
          total = Ops::join(late.conjugate_a, late.conjugate_b, total, block[2 * r + 1][v]);
      });
      if (!is_integer(Ops::kAccumulatorType) && late.alpha != 1) {
        const auto alpha = static_cast<Unit>(late.alpha);
        for_each_total([&](Vector & total, auto... /*place*/)
                           __attribute__((always_inline)) { total *= alpha; });
      }
      // All accumulators are read before any is written, since the last vector may overlap another.
      if (late.accumulate) {
        for_each_total([&](Vector & total, const Unit* out, auto... /*place*/)
                           __attribute__((always_inline)) { total = Ops::add(total, load(out)); });
      }
      for_each_total([&](Vector & total, Unit * out,
                         auto... /*place*/) __attribute__((always_inline)) {
        kAccess == Access::ragged ? Ops::store(out, total, lanes) : Ops::store(out, total);
      });
    }
  }
};

}  // namespace
}  // namespace sfc
