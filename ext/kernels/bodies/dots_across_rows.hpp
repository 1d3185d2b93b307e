// A matrix with very short, adjacent rows times a vector, such as points times a direction. The
// rows are transposed in registers, so that each lane of a vector takes one of them.
#pragma once

#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/runs.hpp"

namespace sfc {
namespace {

// Only AVX-512 picks any lanes of two vectors in one instruction. Elsewhere scalar code is as fast.
template <class Ops>
constexpr bool kShufflesFreely = sizeof(typename Ops::Vector) == 64;

inline bool has_adjacent_rows(const Tile& tile) {
  return tile.repeat.count == 1 && tile.a.micro_panel_stride == tile.depth &&
         tile.accumulator_stride == 1;
}

// Returns one column of the row-major matrix that `vectors` hold. Its elements that lie in the
// vectors before `kNext` are already in `column`.
template <int kColumn, int kParts, int kNext = 1, class Vector, int kDepth>
[[gnu::always_inline]] inline Vector column_of(const Vector (&vectors)[kDepth], Vector column) {
  if constexpr (kNext == kDepth) {
    return column;
  } else {
    constexpr auto kSource = [](int lane) {
      constexpr int kLanes = sizeof(Vector) / sizeof(Vector{}[0]);
      const int place = (lane / kParts * kDepth + kColumn) * kParts + lane % kParts;
      return place / kLanes == kNext ? kLanes + place % kLanes : kNext == 1 ? place % kLanes : lane;
    };
    return column_of<kColumn, kParts, kNext + 1>(vectors,
                                                 shuffled(column, vectors[kNext], kSource));
  }
}

// The tile must not accumulate. A row then gets the same bits as from `multiply_scalar_dots`.
template <class Ops, int kDepth>
void multiply_across_rows(const Tile& tile) {
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  constexpr int kLanes = Ops::kLanes;
  constexpr int kParts = parts_of(Ops::kAccumulatorType);
  const auto alpha = static_cast<Unit>(tile.alpha);
  Vector b[kDepth * kParts];
  SFC_UNROLLED_FOR (int i = 0; i < kDepth * kParts; ++i)
    b[i] = Ops::broadcast(static_cast<const Unit*>(tile.b.data) + i);

  const auto* a = static_cast<const Unit*>(tile.a.data);
  auto* to = static_cast<Unit*>(tile.accumulators);
  const auto multiply = [&](int lanes) __attribute__((always_inline)) {
    Vector rows[kDepth];
    SFC_UNROLLED_FOR (int i = 0; i < kDepth; ++i) {
      const auto present = static_cast<int>(smaller(lanes * kDepth - i * kLanes, kLanes));
      rows[i] = present > 0 ? Ops::load(a + i * kLanes, Ops::mask(present)) : Vector{};
    }
    typename Ops::Accumulator sums[kParts] = {};
    [&]<int... kTerm>(std::integer_sequence<int, kTerm...>) __attribute__((always_inline)) {
      ((sums[kTerm % kParts] = Ops::multiply_add(
            sums[kTerm % kParts], column_of<kTerm / kParts, kParts>(rows, rows[0]), b[kTerm])),
       ...);
    }
    (std::make_integer_sequence<int, kDepth * kParts>());
    Vector total = Ops::total(sums[0]);
    // `join` expects B in the lanes and A broadcast, which is the other way round here.
    if constexpr (kParts == 2)
      total = Ops::join(tile.conjugate_b, tile.conjugate_a, total, Ops::total(sums[1]));
    Ops::store(to, alpha * total, lanes);
  };
  Index left = tile.rows * kParts;
  for (; left >= kLanes; left -= kLanes, a += kDepth * kLanes, to += kLanes) multiply(kLanes);
  if (left > 0) multiply(static_cast<int>(left));
}

}  // namespace
}  // namespace sfc
