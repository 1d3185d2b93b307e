// One or two rows of A times several packed micro-panels of B at once. A single micro-panel gives
// too few accumulators to hide the latency of an addition, and too few streams to keep memory busy.
#pragma once

#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/prefetcher.hpp"
#include "kernels/bodies/runs.hpp"

namespace sfc {
namespace {

// The tile must be real, with `kRows` rows and an alpha of 1. Returns the number of columns done.
template <class Ops, int kRows, int kVectors, int kMicroPanels>
Index multiply_across_micro_panels(const Tile& tile) {
  using Unit = typename Ops::Unit;
  using UnitB = typename Ops::Streamed;
  constexpr Index kWidth = Index{kVectors} * Ops::kLanes;
  constexpr Index kAhead = 6 * kCacheLine;
  const Index a_line = tile.a.line_stride * size_of(Ops::kTypeA);
  const Index a_step = tile.a.depth_stride * size_of(Ops::kTypeA);
  const Index micro_panel = tile.b.micro_panel_stride / Ops::kGroup;
  Index col = 0;
  for (; col + kMicroPanels * kWidth <= tile.cols; col += kMicroPanels * kWidth) {
    const auto* a = static_cast<const char*>(tile.a.data);
    const UnitB* b = static_cast<const UnitB*>(tile.b.data) + col / kWidth * micro_panel;
    typename Ops::Accumulator block[kRows][kMicroPanels * kVectors];
    SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
      SFC_UNROLLED_FOR (auto& sum : block[r]) sum = start_of_row<Ops>(tile, r);
    }
    for (Index steps = tile.depth / Ops::kGroup; steps > 0; --steps, a += a_step, b += kWidth) {
      typename Ops::Vector factors[kRows];
      SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) factors[r] = Ops::broadcast(a + r * a_line);
      SFC_UNROLLED_FOR (int v = 0; v < kMicroPanels * kVectors; ++v) {
        const UnitB* from = b + v / kVectors * micro_panel + v % kVectors * Ops::kLanes;
        if (v % kVectors * Ops::kLanes * sizeof(UnitB) % kCacheLine == 0)
          prefetch_into<1>(from, kAhead);
        const auto line = Ops::load(from);
        SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r)
          block[r][v] = Ops::multiply_add(block[r][v], factors[r], line);
      }
    }
    SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
      Unit* accumulators =
          static_cast<Unit*>(tile.accumulators) + r * tile.accumulator_stride + col;
      SFC_UNROLLED_FOR (int v = 0; v < kMicroPanels * kVectors; ++v, accumulators += Ops::kLanes) {
        const auto total = Ops::total(block[r][v]);
        Ops::store(accumulators,
                   tile.accumulate ? Ops::add(total, Ops::load(accumulators)) : total);
      }
    }
  }
  return col;
}

}  // namespace
}  // namespace sfc
