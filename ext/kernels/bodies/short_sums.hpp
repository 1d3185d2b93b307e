// A column of inner products of a few terms each. Adding those one by one is quicker than gathering
// them from the lanes of a vector.
#pragma once

#include "kernels/bodies/runs.hpp"

namespace sfc {
namespace {

// The tile is one for `Style::dot`, with a single column of adjacent sums.
template <class Unit, int kParts, int kDepth>
void multiply_short_sums(const Tile& tile) {
  using Some = Blocks<Unit, Unit, Unit>;
  const Repeat rows{tile.rows, tile.a.sliver_stride * kParts, 0, kParts};
  const Repeat items{tile.repeat.count, tile.repeat.a * kParts, tile.repeat.b * kParts,
                     tile.repeat.sums * kParts};
  const bool runs_down = rows.count >= items.count;
  const Repeat inner = runs_down ? rows : items;
  const auto alpha = static_cast<Unit>(tile.alpha);
  const auto sign_a = static_cast<Unit>(tile.conjugate_a ? -1 : 1);
  const auto sign_b = static_cast<Unit>(tile.conjugate_b ? -1 : 1);
  const bool accumulate = tile.accumulate;
  for (Some each{static_cast<const Unit*>(tile.a.data), static_cast<const Unit*>(tile.b.data),
                 static_cast<Unit*>(tile.sums), runs_down ? items : rows, 1};
       each.repeat.count > 0; each.advance()) {
    for (Some one{each.a, each.b, each.sums, inner, 1}; one.repeat.count > 0; one.advance()) {
      const auto sum = [&](int part_of_a, int part_of_b) __attribute__((always_inline)) {
        Unit total = 0;
        SFC_UNROLLED_FOR (int k = 0; k < kDepth * kParts; k += kParts)
          total += one.a[k + part_of_a] * one.b[k + part_of_b];
        return total;
      };
      Unit parts[kParts] = {sum(0, 0)};
      if constexpr (kParts == 2) {
        parts[0] -= sign_a * sign_b * sum(1, 1);
        parts[1] = sign_b * sum(0, 1) + sign_a * sum(1, 0);
      }
      SFC_UNROLLED_FOR (int i = 0; i < kParts; ++i)
        one.sums[i] = accumulate ? one.sums[i] + alpha * parts[i] : alpha * parts[i];
    }
  }
}

}  // namespace
}  // namespace sfc
