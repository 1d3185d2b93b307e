// Inner products in scalar code. That beats vectors if there are very few terms, which would take
// longer to add across lanes, or if the terms are strided, which would take longer to gather.
#pragma once

#include "kernels/bodies/runs.hpp"

namespace sfc {
namespace {

// A strided inner product of real numbers alternates between this many sums.
inline constexpr int kStridedChains = 4;

// The tile is one for `Style::dot`, with a single column. A `kDepth` of 0 means any depth and
// strides.
template <class Unit, int kParts, int kDepth>
void multiply_scalar_dots(const Tile& tile) {
  using Sequence = Blocks<Unit, Unit, Unit>;
  const Repeat rows{tile.rows, tile.a.micro_panel_stride * kParts, 0,
                    tile.accumulator_stride * kParts};
  const Repeat items{tile.repeat.count, tile.repeat.a * kParts, tile.repeat.b * kParts,
                     tile.repeat.accumulators * kParts};
  const bool runs_down = rows.count >= items.count;
  const Repeat inner = runs_down ? rows : items;
  const auto alpha = static_cast<Unit>(tile.alpha);
  const auto sign_a = static_cast<Unit>(tile.conjugate_a ? -1 : 1);
  const auto sign_b = static_cast<Unit>(tile.conjugate_b ? -1 : 1);
  const bool accumulate = tile.accumulate;
  const Index depth = kDepth > 0 ? kDepth : tile.depth;
  const Index a_step = kDepth > 0 ? kParts : tile.a.depth_stride * kParts;
  const Index b_step = kDepth > 0 ? kParts : tile.b.depth_stride * kParts;
  constexpr int kChains = kDepth > 0 ? 1 : kStridedChains / kParts;
  for (Sequence each{static_cast<const Unit*>(tile.a.data), static_cast<const Unit*>(tile.b.data),
                     static_cast<Unit*>(tile.accumulators), runs_down ? items : rows, 1};
       each.repeat.count > 0; each.advance()) {
    for (Sequence one{each.a, each.b, each.accumulators, inner, 1}; one.repeat.count > 0;
         one.advance()) {
      Unit chains[kChains][kParts * kParts] = {};
      const auto add = [&](Index k, auto& accumulators) __attribute__((always_inline)) {
        SFC_UNROLLED_FOR (int i = 0; i < kParts * kParts; ++i)
          accumulators[i] += one.a[k * a_step + i / kParts] * one.b[k * b_step + i % kParts];
      };
      Index k = 0;
      SFC_UNROLLED_FOR (; k < kDepth; ++k) add(k, chains[0]);
      for (; kDepth == 0 && k + kChains <= depth; k += kChains) {
        SFC_UNROLLED_FOR (int chain = 0; chain < kChains; ++chain) add(k + chain, chains[chain]);
      }
      for (; k < depth; ++k) add(k, chains[0]);
      const auto sum = [&](int part_of_a, int part_of_b) __attribute__((always_inline)) {
        Unit total = chains[0][part_of_a * kParts + part_of_b];
        SFC_UNROLLED_FOR (int chain = 1; chain < kChains; ++chain)
          total += chains[chain][part_of_a * kParts + part_of_b];
        return total;
      };
      Unit parts[kParts] = {sum(0, 0)};
      if constexpr (kParts == 2) {
        parts[0] -= sign_a * sign_b * sum(1, 1);
        parts[1] = sign_b * sum(0, 1) + sign_a * sum(1, 0);
      }
      SFC_UNROLLED_FOR (int i = 0; i < kParts; ++i)
        one.accumulators[i] =
            accumulate ? one.accumulators[i] + alpha * parts[i] : alpha * parts[i];
    }
  }
}

}  // namespace
}  // namespace sfc
