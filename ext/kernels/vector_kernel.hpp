// The one body of all `Style::vector` kernels: a block of sums in registers, updated by outer
// products. An instruction set supplies `Ops`; see generic_ops.hpp for its members.
//
// Everything here has internal linkage and calls no library code, because each file that includes
// it is compiled for another instruction set.
#pragma once

#include "kernels/kernel.hpp"

namespace sfc {
namespace {

template <class Ops, int kRows, int kVectors>
class VectorKernel {
 public:
  static constexpr Kernel describe(Index tile_rows, Index tile_cols, double flops_per_cycle) {
    return {Style::vector,
            {Ops::kTypeA, kRows, Ops::kGroup},
            {Ops::kTypeB, kCols, Ops::kGroup},
            Ops::kSumType,
            Ops::kGroup,
            tile_rows,
            tile_cols,
            flops_per_cycle,
            &multiply};
  }

 private:
  // Elements are addressed in units of one group, which is as wide as one sum.
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using Sum = typename Ops::Sum;
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kCols = kVectors * kLanes;
  static constexpr Index kLine = 64;

  enum class Access : std::uint8_t {
    packed,   // whole slivers, at strides known to the compiler
    strided,  // whole vectors
    ragged,   // the last vector is partial
  };

  static void multiply(const Tile& tile) {
    const auto* a = static_cast<const Unit*>(tile.a.data);
    auto* sums = static_cast<Unit*>(tile.sums);
    const char* next_panel = tile.next_panel;
    for (Index row = 0; row < tile.rows;) {
      Index rows = tile.rows - row;
      // Two middling blocks keep the multipliers busier than a full one and a thin one.
      if (rows > kRows) rows = !tile.a.packed && rows < 2 * kRows ? (rows + 1) / 2 : kRows;
      multiply_rows<kRows>(tile, rows, row + tile.first_diagonal, a, sums, next_panel);
      a += (tile.a.packed ? tile.a.sliver_stride : rows * tile.a.line_stride) / Ops::kGroup;
      sums += rows * tile.sums_stride;
      row += rows;
    }
  }

  template <int R>
  static void multiply_rows(const Tile& tile, Index rows, Index first_col, const Unit* a,
                            Unit* sums, const char*& next_panel) {
    if constexpr (R > 1) {
      if (rows < R) return multiply_rows<R - 1>(tile, rows, first_col, a, sums, next_panel);
    }
    const auto* b = static_cast<const Unit*>(tile.b.data);
    Index cols = tile.cols;
    for (; cols >= kCols; cols -= kCols, b += tile.b.sliver_stride / Ops::kGroup, sums += kCols) {
      if (tile.cols - cols + kCols <= first_col) continue;
      if constexpr (R == kRows) {
        if (tile.a.packed && tile.b.packed) {
          multiply_block<R, kVectors, Access::packed>(tile, a, b, sums, kLanes, next_panel);
          continue;
        }
      }
      multiply_block<R, kVectors, Access::strided>(tile, a, b, sums, kLanes, next_panel);
    }
    if (cols > 0) multiply_edge<R, kVectors>(tile, cols, a, b, sums, next_panel);
  }

  template <int R, int V>
  static void multiply_edge(const Tile& tile, Index cols, const Unit* a, const Unit* b, Unit* sums,
                            const char*& next_panel) {
    constexpr Index kWhole = Index{V - 1} * kLanes;
    if constexpr (V > 1) {
      if (cols <= kWhole) return multiply_edge<R, V - 1>(tile, cols, a, b, sums, next_panel);
    }
    multiply_block<R, V, Access::ragged>(tile, a, b, sums, static_cast<int>(cols - kWhole),
                                         next_panel);
  }

  template <int R, int V, Access kAccess>
  [[gnu::always_inline]] static void multiply_block(const Tile& tile, const Unit* a, const Unit* b,
                                                    Unit* sums, int last_lanes,
                                                    const char*& next_panel) {
    constexpr bool kPacked = kAccess == Access::packed;
    const Index a_line = kPacked ? 1 : tile.a.line_stride / Ops::kGroup;
    const Index a_step = kPacked ? kRows : tile.a.depth_stride / Ops::kGroup;
    const Index b_step = kPacked ? kCols : tile.b.depth_stride / Ops::kGroup;
    const Index lookahead = tile.b_lookahead;
    const Index stride = tile.sums_stride;
    const auto mask = Ops::mask(last_lanes);
    const auto is_partial = [](int v) { return kAccess == Access::ragged && v == V - 1; };

    Sum block[R][V];
    SFC_UNROLLED_FOR (int r = 0; r < R; ++r) {
      SFC_UNROLLED_FOR (int v = 0; v < V; ++v) block[r][v] = Ops::zero();
    }
    const auto step = [&]() __attribute__((always_inline)) {
      Vector line[V];
      SFC_UNROLLED_FOR (int v = 0; v < V; ++v) {
        line[v] = is_partial(v) ? Ops::load(b + v * kLanes, mask) : Ops::load(b + v * kLanes);
      }
      if constexpr (kAccess == Access::strided) {
        SFC_UNROLLED_FOR (Index byte = 0; byte < V * Index{sizeof(Vector)}; byte += kLine)
          prefetch(b, lookahead + byte);
      }
      SFC_UNROLLED_FOR (int r = 0; r < R; ++r) {
        const auto factor = Ops::broadcast(a + r * a_line);
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
          block[r][v] = Ops::multiply_add(block[r][v], factor, line[v]);
      }
      a += a_step;
      b += b_step;
    };

    Index steps = tile.depth / Ops::kGroup;
    if constexpr (kPacked) {
      SFC_UNROLLED_FOR (int r = 0; r < R; ++r) {
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
          __builtin_prefetch(sums + r * stride + v * kLanes, 1);
        __builtin_prefetch(sums + r * stride + kCols - 1, 1);
      }
      // One line of the next panel every four steps, until all of it is on its way.
      const bool fetching = next_panel - tile.next_panel < tile.next_panel_bytes;
      const char* line = fetching ? next_panel : reinterpret_cast<const char*>(sums);
      const Index advance = fetching ? kLine : 0;
      for (; steps >= 4; steps -= 4, line += advance) {
        prefetch(line, 0);
        SFC_UNROLLED_FOR (int i = 0; i < 4; ++i) step();
      }
      if (fetching) next_panel = line;
    }
    for (; steps > 0; --steps) step();

    if constexpr (!is_integer(Ops::kSumType)) {
      if (tile.alpha != 1) {
        const auto alpha = static_cast<Unit>(tile.alpha);
        SFC_UNROLLED_FOR (int r = 0; r < R; ++r) {
          SFC_UNROLLED_FOR (int v = 0; v < V; ++v) block[r][v] = block[r][v] * alpha;
        }
      }
    }
    const bool accumulate = tile.accumulate;
    SFC_UNROLLED_FOR (int r = 0; r < R; ++r) {
      SFC_UNROLLED_FOR (int v = 0; v < V; ++v) {
        Unit* out = sums + r * stride + v * kLanes;
        Vector total = Ops::total(block[r][v]);
        if (is_partial(v)) {
          if (accumulate) total = Ops::add(total, Ops::load(out, mask));
          Ops::store(out, total, last_lanes);
        } else {
          if (accumulate) total = Ops::add(total, Ops::load(out));
          Ops::store(out, total);
        }
      }
    }
  }

  // Into L2. The address may lie outside any object, so it is formed as an integer.
  static void prefetch(const void* base, Index bytes) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    __builtin_prefetch(
        reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(base) + bytes), 0, 2);
  }
};

// Twelve chains cover the latency of two multiply-add units on every CPU that we know of.
template <class Ops, int kChains = 12>
double run_peak_loop(Index iterations) {
  static volatile typename Ops::Unit opaque = 0;
  typename Ops::Unit values[Ops::kLanes] = {opaque};
  const auto factor = Ops::broadcast(values);
  const auto line = Ops::load(values);
  typename Ops::Sum chains[kChains];
  SFC_UNROLLED_FOR (auto& chain : chains) {
    values[0] = opaque;
    chain = Ops::load(values);
  }
  for (Index i = 0; i < iterations; ++i) {
    SFC_UNROLLED_FOR (auto& chain : chains) chain = Ops::multiply_add(chain, factor, line);
  }
  SFC_UNROLLED_FOR (const auto& chain : chains) {
    Ops::store(values, chain);
    [[maybe_unused]] volatile typename Ops::Unit kept = values[0];
  }
  return 2.0 * kChains * Ops::kLanes * static_cast<double>(iterations);
}

template <class Single, class Double, int kChains = 12>
double peak_loop(Type type, Index iterations) {
  return type == Type::f64 ? run_peak_loop<Double, kChains>(iterations)
                           : run_peak_loop<Single, kChains>(iterations);
}

}  // namespace
}  // namespace sfc
