// The inner loop of all `Style::vector` kernels: a block of accumulators in registers, updated by
// outer products. An instruction set supplies `Ops`; see generic_ops.hpp for its members. The usual
// block is MR x NR, and the edges of a tile have code of their own for each smaller size.
//
// A complex row of A counts as two real ones, so the loop is the same. Their accumulators are
// combined at the end.
#pragma once

#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/prefetcher.hpp"
#include "kernels/bodies/runs.hpp"

namespace sfc {
namespace {

template <class Ops, int kMR, int kVectors>
class RegisterBlocks {
 public:
  // A unit is as wide as a lane: one element, one group, or half a complex number. A is addressed
  // in bytes, since the length of its rows need not be a whole number of groups.
  using Unit = typename Ops::Unit;
  using UnitB = typename Ops::Streamed;
  using Vector = typename Ops::Vector;
  using Accumulator = typename Ops::Accumulator;
  using Sequence = Blocks<char, UnitB, Unit>;
  using Code = void (*)(const Tile&, Sequence&, Prefetcher&);
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kParts = parts_of(Ops::kAccumulatorType);
  static constexpr int kColsPerVector = kLanes / kParts;
  static constexpr int kNR = kVectors * kColsPerVector;
  static constexpr int kAccumulators = kMR * kParts * kVectors;
  static constexpr bool kHasManyAccumulators = kAccumulators > 12;
  static constexpr int kMostVectors = 8;
  // A wide block has one vector more than NR, and this many rows. It is zero if the registers leave
  // no room for such a block.
  static constexpr int kWideRows =
      kVectors == 2 || kHasManyAccumulators ? kAccumulators / kParts / (kVectors + 1) : 0;

  static constexpr Index units(Index elements) { return elements * kParts / Ops::kGroup; }
  static constexpr Index a_bytes(Index elements) { return elements * size_of(Ops::kTypeA); }

  // A block of few rows has registers to spare, and uses them for more columns of an unpacked B.
  static constexpr int vectors_for(Index rows) {
    const Index lines = rows * kParts;
    const Index most = lines == 1 ? kMostVectors : lines == 2 ? larger(kAccumulators / 3, 4) : 3;
    return static_cast<int>(
        Ops::kGroup > 1 ? kVectors : larger(kVectors, smaller(kAccumulators / lines, most)));
  }

  // Returns the code for a sequence of blocks with this many rows, and this many units in each.
  static Code code_for(const Tile& tile, Index rows, Index width) {
    static constexpr Table<Code, kMR> kRagged(
        [](auto i) { return &multiply_blocks<i + 1, 1, Access::ragged>; });
    static constexpr Table<Code, kMR> kStreamed(
        [](auto i) { return &multiply_blocks<i + 1, kVectors, Access::streamed>; });
    static constexpr Table<Code, kMR * kMostVectors> kEdges([](auto i) {
      constexpr int kHeight = i / kMostVectors + 1;
      constexpr Index kWidest =
          larger(vectors_for(kHeight), kHeight <= kWideRows ? kVectors + 1 : 0);
      return &multiply_blocks<kHeight, smaller(i % kMostVectors + 1, kWidest), Access::edge>;
    });
    if (width < kLanes) return kRagged.items[rows - 1];
    if (width == kVectors * kLanes) {
      if (tile.b.packed && rows == kMR && tile.a.packed)
        return &multiply_blocks<kMR, kVectors, Access::packed>;
      if (tile.b.packed && rows == kMR && tile.a.depth_stride == Ops::kGroup)
        return &multiply_blocks<kMR, kVectors, Access::packed_b>;
      if (tile.b_prefetch_bytes != 0) return kStreamed.items[rows - 1];
      if (rows == kMR) return &multiply_blocks<kMR, kVectors, Access::whole>;
    }
    return kEdges.items[(rows - 1) * kMostVectors + (width - 1) / kLanes];
  }

 private:
  // A step of a large block is long enough to hide the loop. If it is unrolled, GCC also copies
  // accumulators between registers, which costs Ice Lake a multiply-add each time.
  static constexpr int kUnroll = kHasManyAccumulators ? 1 : 4;

  enum class Access : std::uint8_t {
    packed,    // both are packed, so the compiler knows the strides
    packed_b,  // B is packed, and A is contiguous along K
    whole,     // any strides, and a whole block
    streamed,  // the same, with B prefetched from beyond L2
    edge,      // any other block; its last vector overlaps the one before, and so ends at the edge
    ragged,    // fewer columns than one vector
  };

  template <int R, int V, Access kAccess>
  static void multiply_blocks(const Tile& tile, Sequence& sequence, Prefetcher& prefetcher) {
    constexpr bool kPackedA = kAccess == Access::packed;
    constexpr bool kPackedB = kPackedA || kAccess == Access::packed_b;
    constexpr int kLines = R * kParts;
    constexpr Index kRowBytes = V * Index{sizeof(Vector)};
    constexpr Index kBytesOfB = V * kLanes * Index{sizeof(UnitB)};  // in one step
    constexpr Index kStepsAhead = 6;
    const Index a_line = a_bytes(kPackedA ? Ops::kGroup : tile.a.line_stride);
    const Index a_step =
        a_bytes(kPackedB ? (kPackedA ? kMR : 1) * Ops::kGroup : tile.a.depth_stride);
    const Index b_step = kPackedB ? kVectors * kLanes : units(tile.b.depth_stride);
    const Index b_prefetch_bytes = tile.b_prefetch_bytes;
    // The last vector of a wide block lies in the next micro-panel of a packed B, and so cannot
    // overlap the one before. Like a ragged one, it may then store only some of its lanes.
    constexpr bool kIsRagged = kAccess == Access::ragged;
    constexpr bool kIsWide = V == kVectors + 1;
    const bool spans = kIsWide && tile.b.packed;
    const Index last =
        kAccess == Access::edge && V > 1 && !spans ? sequence.width - kLanes : (V - 1) * kLanes;
    const Index last_of_b = spans ? units(tile.b.micro_panel_stride) : last;
    const auto lanes = static_cast<int>(kIsRagged || spans ? sequence.width - last : kLanes);
    const auto mask = Ops::mask(lanes);
    const auto is_masked = [](int v) { return kIsRagged || (kIsWide && v == V - 1); };
    const Index missing = Ops::kGroup > 1 && !kPackedA ? tile.a.missing : 0;
    const Index depth = (tile.depth - missing) / Ops::kGroup;
    constexpr bool kIsFull =
        kAccess == Access::edge ? R == kWideRows && V == kVectors + 1 : R == kMR && V == kVectors;
    const bool prefetches = kPackedB || (kIsFull && tile.prefetch.count > 0);
    for (Sequence* now = opaque(&sequence); now->repeat.count > 0; opaque(now)->advance()) {
      // The rows of A share two pointers and three offsets, to save integer registers.
      const char* a[2] = {now->a, now->a + (R > 4 ? 4 * a_line : 0)};
      const UnitB* b = now->b;
      const auto a_of = [&](int line) {
        const int r = line / kParts;
        return (kPackedA ? a[0] + r * a_line : a[r / 4] + r % 4 * a_line) +
               line % kParts * sizeof(Unit);
      };
      Accumulator block[kLines][V];
      SFC_UNROLLED_FOR (int r = 0; r < kLines; ++r) {
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
          block[r][v] = start_of_row<Ops>(tile, now->row + r);
      }
      const auto step = [&](auto& block, auto... missing) __attribute__((always_inline)) {
        Vector line[V];
        // A large block keeps the load ports too busy to repeat loads that miss L1. Ice Lake.
        if constexpr (kPackedB && kHasManyAccumulators) {
          if constexpr (kPackedA) prefetch_into<1>(a[0], 8 * kCacheLine);
          SFC_UNROLLED_FOR (Index byte = 0; byte < kBytesOfB; byte += kCacheLine)
            prefetch_into<1>(b, kStepsAhead * kBytesOfB + byte);
        }
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
          line[v] =
              kIsRagged ? Ops::load(b, mask) : Ops::load(b + (v == V - 1 ? last_of_b : v * kLanes));
        if constexpr (kAccess == Access::streamed) {
          SFC_UNROLLED_FOR (Index byte = 0; byte < kBytesOfB; byte += kCacheLine)
            prefetch_into<2>(b, b_prefetch_bytes + byte);
        }
        SFC_UNROLLED_FOR (int r = 0; r < kLines; ++r) {
          const auto factor = Ops::broadcast(a_of(r), missing...);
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
        // Without unrolling, the loop below is as fast once nothing is left to prefetch.
        if (kUnroll == 1 && byte > kRowBytes && prefetcher.is_done()) break;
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
      if constexpr (Ops::kGroup > 1) {
        if (missing > 0) step(block, missing);
      }

      const Tile& late = *opaque(&tile);
      const Index stride = late.accumulator_stride * kParts;
      Unit* const accumulators = opaque(now)->accumulators;
      Vector totals[R][V];
      const auto for_each_total = [&](const auto& visit) __attribute__((always_inline)) {
        Unit* row = accumulators;
        SFC_UNROLLED_FOR (int r = 0; r < R; ++r, row += stride) {
          asm("" : "+r"(row));
          SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
            visit(totals[r][v], row + (v == V - 1 ? last : v * kLanes), r, v);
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
        for_each_total([&](Vector & total, const Unit* out, int /*r*/,
                           int v) __attribute__((always_inline)) {
          total = Ops::add(total, is_masked(v) ? Ops::load(out, mask) : Ops::load(out));
        });
      }
      const auto store = [&](Vector total, Unit * out, int /*r*/, int v)
          __attribute__((always_inline)) {
        is_masked(v) ? Ops::store(out, total, lanes) : Ops::store(out, total);
      };
      for_each_total(store);
    }
  }
};

}  // namespace
}  // namespace sfc
