// A stack of strided inner products whose items are neighbours in memory, such as those down the
// columns of two row-major matrices. Each lane of a vector takes one item.
#pragma once

#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/scalar_dots.hpp"

namespace sfc {
namespace {

inline bool has_adjacent_items(const Tile& tile) {
  const Repeat& items = tile.repeat;
  return items.count > 1 && items.a == 1 && items.b == 1 && items.accumulators == 1;
}

// An item's terms are added in the same order as by `multiply_scalar_dots`, so its result does not
// depend on how the threads divide the stack.
template <class Ops>
void multiply_across_items(const Tile& tile) {
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  constexpr int kParts = parts_of(Ops::kAccumulatorType);
  constexpr int kChains = kStridedChains / kParts;
  const Index width = tile.repeat.count * kParts;
  const Index a_step = tile.a.depth_stride * kParts;
  const Index b_step = tile.b.depth_stride * kParts;
  const auto alpha = static_cast<Unit>(tile.alpha);
  for (Index first = 0; first < width; first += Ops::kLanes) {
    const auto lanes = static_cast<int>(smaller(width - first, Ops::kLanes));
    const auto mask = Ops::mask(lanes);
    const Unit* a = static_cast<const Unit*>(tile.a.data) + first;
    const Unit* b = static_cast<const Unit*>(tile.b.data) + first;
    // Complex numbers have two sums: of A times B, and of A times B with its parts swapped.
    typename Ops::Accumulator chains[kChains][kParts] = {};
    const auto add = [&](Index k, auto& sums) __attribute__((always_inline)) {
      const Vector x = Ops::load(a + k * a_step, mask);
      const Vector y = Ops::load(b + k * b_step, mask);
      SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part)
        sums[part] = Ops::multiply_add(sums[part], x, part == 0 ? y : exchanged<1>(y));
    };
    Index k = 0;
    for (; k + kChains <= tile.depth; k += kChains) {
      SFC_UNROLLED_FOR (int chain = 0; chain < kChains; ++chain) add(k + chain, chains[chain]);
    }
    for (; k < tile.depth; ++k) add(k, chains[0]);

    Vector parts[kParts];
    SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part) {
      parts[part] = Ops::total(chains[0][part]);
      SFC_UNROLLED_FOR (int chain = 1; chain < kChains; ++chain)
        parts[part] += Ops::total(chains[chain][part]);
      if constexpr (kParts == 2) parts[part] *= Ops::signs_of_terms(tile, part);
    }
    if constexpr (kParts == 2) parts[0] = folded<1>(parts[0], parts[1]);
    Unit* to = static_cast<Unit*>(tile.accumulators) + first;
    const Vector total =
        tile.accumulate ? Ops::load(to, mask) + alpha * parts[0] : alpha * parts[0];
    Ops::store(to, total, lanes);
  }
}

}  // namespace
}  // namespace sfc
