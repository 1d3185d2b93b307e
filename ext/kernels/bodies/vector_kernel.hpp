// The one body of all `Style::vector` kernels: a block of sums in registers, updated by outer
// products. An instruction set supplies `Ops`; see generic_ops.hpp for its members.
//
// A complex row of A counts as two real ones, so the loop is the same. Their sums meet at the end.
//
// Everything here has internal linkage and calls no library code, because each file that includes
// it is compiled for another instruction set.
#pragma once

#include "kernels/bodies/across_slivers.hpp"
#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/lookahead.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/bodies/streamed_row.hpp"

namespace sfc {
namespace {

template <class Ops, int kRows, int kVectors>
class VectorKernel {
 public:
  static constexpr Kernel describe(Index tile_rows, Index tile_cols, double flops_per_cycle) {
    return {.style = Style::vector,
            .a = {Ops::kTypeA, kRows, Ops::kGroup},
            .b = {Ops::kTypeB, kVectors * kColsPerVector, Ops::kGroup},
            .sum_type = Ops::kSumType,
            .depth_step = Ops::kGroup,
            .tile_rows = tile_rows,
            .tile_cols = tile_cols,
            .flops_per_cycle = flops_per_cycle,
            .multiply = &multiply,
            .lanes = kColsPerVector};
  }

 private:
  // Elements are addressed in units of one group or one part, which is as wide as a lane.
  using Unit = typename Ops::Unit;
  using UnitB = typename Ops::Streamed;
  using Vector = typename Ops::Vector;
  using Sum = typename Ops::Sum;
  using Some = Blocks<Unit, UnitB, Unit>;
  using Code = void (*)(const Tile&, Some&, Lookahead&);
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kParts = parts_of(Ops::kSumType);
  static constexpr int kColsPerVector = kLanes / kParts;
  static constexpr int kSums = kRows * kParts * kVectors;
  static constexpr bool kHasManySums = kSums > 12;
  static constexpr int kMostVectors = 8;

  // A longer loop is slower on Skylake, where two hyperthreads share the decoded instructions.
  static constexpr int kUnroll = kHasManySums ? 2 : 4;

  static constexpr Index units(Index elements) { return elements * kParts / Ops::kGroup; }

  // A block of few rows has registers to spare for more columns of a B that lies in place.
  static constexpr int vectors_for(Index rows) {
    const Index lines = rows * kParts;
    const Index most = lines == 1 ? kMostVectors : lines == 2 ? larger(kSums / 3, 4) : 3;
    return static_cast<int>(Ops::kGroup > 1 ? kVectors
                                            : larger(kVectors, smaller(kSums / lines, most)));
  }

  enum class Access : std::uint8_t {
    packed,    // at strides known to the compiler
    packed_b,  // the same for B, and A is contiguous along K
    whole,     // at any strides
    streamed,  // and B comes from far away
    edge,      // the last vector may overlap the one before, so as to end at the edge
    ragged,    // less than one vector
  };

  static void multiply(const Tile& tile) {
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

  static void multiply_few_rows(const Tile& tile) {
    const Index done = tile.rows == 1
                           ? multiply_across_slivers<Ops, 1, kVectors, kSliversOfOneRow>(tile)
                           : multiply_across_slivers<Ops, 2, kVectors, kSliversOfOneRow / 2>(tile);
    if (done == tile.cols) return;
    Tile rest = tile;
    rest.cols -= done;
    rest.b.data = static_cast<const UnitB*>(tile.b.data) +
                  units(done / (kVectors * kLanes) * tile.b.sliver_stride);
    rest.sums = static_cast<Unit*>(tile.sums) + done;
    multiply_whole(rest);
  }

  // Each turn takes one row from each of a few parts of B, so that memory sees that many long runs.
  static void multiply_streams(const Tile& tile) {
    constexpr Index kAhead = 4 * kCacheLine;
    constexpr Index kWays = 8;  // of L1
    constexpr Index kWayBytes = 4096;
    const bool is_one_row = tile.rows == 1 && tile.alpha == 1;
    const bool is_one_set = units(tile.b.depth_stride) * sizeof(UnitB) % kWayBytes == 0;
    const Index streams = is_one_row ? kRowsInStream<Ops> : tile.streams;
    const Index turns = (tile.depth / streams - 1) | 1;  // odd, to spread over the sets of L1
    // Where that cannot help, neighbouring rows at least spread over those of L2.
    const bool is_crowded = is_one_set && streams > kWays;
    const Index spacing = is_crowded ? 1 : turns;
    Tile part = tile;
    part.depth = streams;
    part.a.depth_stride *= spacing;
    part.b.depth_stride *= spacing;
    part.next = {};
    part.b_lookahead = tile.rows * kParts > 2 ? kAhead : 0;
    const auto from = [&](Index k) {
      part.a.data = static_cast<const Unit*>(tile.a.data) + units(k * tile.a.depth_stride);
      part.b.data = static_cast<const UnitB*>(tile.b.data) + units(k * tile.b.depth_stride);
      const bool adds_row = is_one_row && part.accumulate && part.depth == streams;
      adds_row ? multiply_streamed_row<Ops>(part) : multiply_whole(part);
      part.accumulate = true;
    };
    for (Index turn = 0; turn < turns; ++turn) from(is_crowded ? turn * streams : turn);
    part.depth = tile.depth - turns * streams;
    part.a.depth_stride = tile.a.depth_stride;
    part.b.depth_stride = tile.b.depth_stride;
    if (part.depth > 0) from(turns * streams);
  }

  [[gnu::noinline]] static void multiply_whole(const Tile& tile) {
    if (tile.a.packed || tile.b.packed || tile.rows < kRows ||
        tile.cols <= kVectors * kColsPerVector)
      return multiply_in_blocks(tile, kRows,
                                tile.b.packed ? kVectors : vectors_for(smaller(tile.rows, kRows)));
    // Three vectors are one block of fewer rows, which beats a block and a half.
    constexpr int kFewerRows = static_cast<int>(larger(kSums / kParts / 3, 1));
    const bool is_three =
        kVectors == 2 && vectors_for(kFewerRows) >= 3 && tile.cols <= 3 * kColsPerVector;
    if (is_three) return multiply_in_blocks(tile, kFewerRows, 3);
    multiply_in_blocks(tile, kRows, kVectors);
  }

  [[gnu::always_inline]] static void multiply_in_blocks(const Tile& tile, Index height,
                                                        Index vectors) {
    // Two middling blocks keep the multipliers busier than a full one and a thin one.
    const Runs rows(tile.rows, height, tile.a.packed ? 0 : height / 2 + height % 2, height / 3);
    const Runs cols(tile.cols, vectors * kColsPerVector,
                    tile.b.packed ? 0 : kColsPerVector + (vectors > 2 ? 1 : 0), kColsPerVector);
    const auto a_at = [&](Index row) {
      return units(tile.a.packed ? row / kRows * tile.a.sliver_stride : row * tile.a.line_stride);
    };
    const auto b_at = [&](Index col) {
      return tile.b.packed ? units(col / (kVectors * kColsPerVector) * tile.b.sliver_stride)
                           : col * kParts;
    };
    const Index stride = tile.sums_stride * kParts;
    Lookahead lookahead(tile);
    const bool is_stack = tile.repeat.count > 1;
    const Index band = is_stack ? 1 : row_blocks_in_band(tile, vectors);
    for (const Run& down : rows) {
      for (Index first = 0; first < down.count; first += band) {
        const Index row = down.first + first * down.size;
        const Index blocks = smaller(band, down.count - first);
        for (Run across : cols) {
          for (; across.count > 0 && across.first + across.size <= row + tile.first_diagonal;
               --across.count)
            across.first += across.size;
          if (across.count == 0) continue;
          // One run goes into the call, and the other around it. Along the rows of C is best.
          Repeat inner{blocks, a_at(down.size), 0, down.size * stride};
          Repeat outer{across.count, 0, b_at(across.size), across.size * kParts};
          if (outer.count > inner.count / 2 && !is_stack) {
            const Repeat shorter = inner;
            inner = outer;
            outer = shorter;
          }
          if (is_stack)
            inner = {tile.repeat.count, units(tile.repeat.a), units(tile.repeat.b),
                     tile.repeat.sums * kParts};
          const Code code = code_for(tile, down.size, across.size * kParts);
          for (Some each{static_cast<const Unit*>(tile.a.data) + a_at(row),
                         static_cast<const UnitB*>(tile.b.data) + b_at(across.first),
                         static_cast<Unit*>(tile.sums) + row * stride + across.first * kParts,
                         outer, 0};
               each.repeat.count > 0; each.advance()) {
            Some some{each.a, each.b, each.sums, inner, across.size * kParts};
            code(tile, some, lookahead);
          }
        }
      }
    }
  }

  // So many blocks of rows are done before the next, which is as much of A as stays in L1.
  static Index row_blocks_in_band(const Tile& tile, Index vectors) {
    constexpr Index kBand = 8;
    constexpr Index kShallow = 12288 / (kBand * kRows * kParts * Index{sizeof(Unit)});
    if (tile.cols <= vectors * kColsPerVector) return tile.rows;
    return tile.depth <= kShallow ? kBand : 1;
  }

  static Code code_for(const Tile& tile, Index rows, Index width) {
    static constexpr Table<Code, kRows> kRagged(
        [](auto i) { return &multiply_blocks<i + 1, 1, Access::ragged>; });
    static constexpr Table<Code, kRows> kStreamed(
        [](auto i) { return &multiply_blocks<i + 1, kVectors, Access::streamed>; });
    static constexpr Table<Code, kRows * kMostVectors> kEdges([](auto i) {
      constexpr int kHeight = i / kMostVectors + 1;
      return &multiply_blocks<kHeight, smaller(i % kMostVectors + 1, vectors_for(kHeight)),
                              Access::edge>;
    });
    if (width < kLanes) return kRagged.items[rows - 1];
    if (width == kVectors * kLanes) {
      if (tile.b.packed && rows == kRows && tile.a.packed)
        return &multiply_blocks<kRows, kVectors, Access::packed>;
      if constexpr (Ops::kGroup == 1) {
        if (tile.b.packed && rows == kRows && tile.a.depth_stride == 1)
          return &multiply_blocks<kRows, kVectors, Access::packed_b>;
      }
      if (tile.b_lookahead != 0) return kStreamed.items[rows - 1];
      if (rows == kRows) return &multiply_blocks<kRows, kVectors, Access::whole>;
    }
    return kEdges.items[(rows - 1) * kMostVectors + (width - 1) / kLanes];
  }

  template <int R, int V, Access kAccess>
  static void multiply_blocks(const Tile& tile, Some& some, Lookahead& lookahead) {
    constexpr bool kPackedA = kAccess == Access::packed;
    constexpr bool kPackedB = kPackedA || kAccess == Access::packed_b;
    constexpr int kLines = R * kParts;
    constexpr Index kRowBytes = V * Index{sizeof(Vector)};
    const Index a_line = kPackedA ? kParts : units(tile.a.line_stride);
    const Index a_step = kPackedA ? kRows * kParts : kPackedB ? kParts : units(tile.a.depth_stride);
    const Index b_step = kPackedB ? kVectors * kLanes : units(tile.b.depth_stride);
    const Index b_lookahead = tile.b_lookahead;
    const Index last = kAccess == Access::edge && V > 1 ? some.width - kLanes : (V - 1) * kLanes;
    const auto lanes = static_cast<int>(kAccess == Access::ragged ? some.width : kLanes);
    const auto place = [&](int v) { return v == V - 1 ? last : v * kLanes; };
    const auto load =
        [&, mask = Ops::mask(lanes) ](const auto* from) __attribute__((always_inline)) {
      return kAccess == Access::ragged ? Ops::load(from, mask) : Ops::load(from);
    };
    const Index depth = tile.depth / Ops::kGroup;
    const bool prefetches =
        kPackedB || (R == kRows && kAccess != Access::edge && V == kVectors && tile.next.count > 0);
    for (Some* now = opaque(&some); now->repeat.count > 0; opaque(now)->advance()) {
      // Rows share two pointers and three offsets, or there would not be registers enough.
      const Unit* a[2] = {now->a, now->a + (R > 4 ? 4 * a_line : 0)};
      const UnitB* b = now->b;
      const auto a_of = [&](int line) {
        const int r = line / kParts;
        return kPackedA ? a[0] + line : a[r / 4] + r % 4 * a_line + line % kParts;
      };
      Sum block[kLines][V];
      SFC_UNROLLED_FOR (int r = 0; r < kLines; ++r) {
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) block[r][v] = Ops::zero();
      }
      const auto step = [&](auto& block) __attribute__((always_inline)) {
        Vector line[V];
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) line[v] = load(b + place(v));
        if constexpr (kAccess == Access::streamed) {
          SFC_UNROLLED_FOR (Index byte = 0; byte < Index{sizeof(UnitB)} * V * kLanes;
                            byte += kCacheLine)
            prefetch_into<2>(b, b_lookahead + byte);
        }
        SFC_UNROLLED_FOR (int r = 0; r < kLines; ++r) {
          if constexpr (requires { Ops::multiply_add_from; }) {
            // This trades instructions for loads. One row in three balances them on Skylake.
            if (V == 1 || r % 3 == 1) {
              SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
                block[r][v] = Ops::multiply_add_from(block[r][v], a_of(r), line[v]);
              continue;
            }
          }
          const auto factor = Ops::broadcast(a_of(r));
          SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
            block[r][v] = Ops::multiply_add(block[r][v], factor, line[v]);
        }
        SFC_UNROLLED_FOR (int half = 0; half < (R > 4 && !kPackedA ? 2 : 1); ++half) {
          a[half] += a_step;
          if constexpr (!kPackedB)
            asm("" : "+r"(a[half]));  // or the compiler keeps a pointer for each row
        }
        b += b_step;
      };

      Index steps = depth;
      // Prefetches go out a few at a time, first for the sums and then for the next tile: a burst
      // would stall the loads behind it.
      for (Index byte = 0; prefetches && steps >= kUnroll; byte += kCacheLine) {
        const Index turns = steps / kUnroll;
        Walk walk = byte <= kRowBytes
                        ? Walk{now->sums, byte, tile.sums_stride * kParts * Index{sizeof(Unit)},
                               smaller(turns, R)}
                        : lookahead.take(turns);
        steps -= kUnroll * walk.count;
        do {
          walk.fetch_and_advance();
          if constexpr (kPackedA && kHasManySums) prefetch_into<1>(a[0], 4 * kCacheLine);
          SFC_UNROLLED_FOR (int i = 0; i < kUnroll; ++i) step(block);
        } while (--walk.count != 0);
      }
      // A tile of so few sums would wait on each addition, so it takes turns among copies of them.
      if constexpr (constexpr int kCopies = smaller(8 / (kLines * V), 4);
                    kCopies > 1 && !is_integer(Ops::kSumType)) {
        if (depth >= kOrderedDepth && tile.rows == R && tile.cols * kParts == now->width) {
          Sum copies[kCopies][kLines][V] = {};
          for (; steps >= kCopies; steps -= kCopies) {
            SFC_UNROLLED_FOR (auto& copy : copies) step(copy);
          }
          SFC_UNROLLED_FOR (int i = 0; i < kCopies * kLines * V; ++i)
            block[i / V % kLines][i % V] += copies[i / V / kLines][i / V % kLines][i % V];
        }
      }
      for (; steps > 0; --steps) step(block);

      const Tile& late = *opaque(&tile);
      const Index stride = late.sums_stride * kParts;
      Unit* const sums = opaque(now)->sums;
      Vector totals[R][V];
      const auto for_each_total = [&](const auto& visit) __attribute__((always_inline)) {
        Unit* row = sums;
        SFC_UNROLLED_FOR (int r = 0; r < R; ++r, row += stride) {
          asm("" : "+r"(row));
          SFC_UNROLLED_FOR (int v = 0; v < V; ++v) visit(totals[r][v], row + place(v), r, v);
        }
      };
      for_each_total([&](Vector & total, Unit* /*out*/, int r, int v)
                         __attribute__((always_inline)) {
                           total = Ops::total(block[r * kParts][v]);
                           if constexpr (kParts == 2)
                             total = Ops::join(late, total, block[2 * r + 1][v]);
                         });
      if (!is_integer(Ops::kSumType) && late.alpha != 1) {
        const auto alpha = static_cast<Unit>(late.alpha);
        for_each_total([&](Vector & total, auto... /*place*/)
                           __attribute__((always_inline)) { total *= alpha; });
      }
      // All are read before any is written, since two may overlap.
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
