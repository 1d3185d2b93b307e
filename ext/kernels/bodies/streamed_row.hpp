// One row of A times a few rows of B, along their whole length. The accumulators stay in memory and
// A's elements in registers, which takes the fewest instructions for each byte of B.
#pragma once

#include "kernels/bodies/runs.hpp"

namespace sfc {
namespace {

// This many rows of B and the row of accumulators fit in the eight ways of L1 at any stride.
template <class Ops>
constexpr int kRowsInStream = is_complex(Ops::kAccumulatorType) ? 5 : 6;

// The tile must have one row, a depth of `kRowsInStream` and an alpha of 1, and must accumulate.
template <class Ops>
void multiply_streamed_row(const Tile& given) {
  const Tile tile = given;  // a copy, which the stores cannot alias
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  constexpr int kParts = parts_of(Ops::kAccumulatorType);
  constexpr int kDepth = kRowsInStream<Ops>;
  Vector factors[kDepth][kParts];
  const typename Ops::Streamed* rows[kDepth];
  SFC_UNROLLED_FOR (int k = 0; k < kDepth; ++k) {
    rows[k] =
        static_cast<const typename Ops::Streamed*>(tile.b.data) + k * tile.b.depth_stride * kParts;
    SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part)
      factors[k][part] = Ops::broadcast(static_cast<const Unit*>(tile.a.data) +
                                        k * tile.a.depth_stride * kParts + part);
  }
  const auto product_at = [&](Index col, auto... mask) __attribute__((always_inline)) {
    typename Ops::Accumulator accumulators[kParts];
    SFC_UNROLLED_FOR (auto& sum : accumulators) sum = Ops::zero();
    SFC_UNROLLED_FOR (int k = 0; k < kDepth; ++k) {
      const Vector line = Ops::load(rows[k] + col, mask...);
      SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part)
        accumulators[part] = Ops::multiply_add(accumulators[part], factors[k][part], line);
    }
    if constexpr (kParts == 2)
      return Ops::join(tile.conjugate_a, tile.conjugate_b, accumulators[0], accumulators[1]);
    return Ops::total(accumulators[0]);
  };
  auto* __restrict accumulators = static_cast<Unit*>(tile.accumulators);
  const Index width = tile.cols * kParts;
  Index col = 0;
#pragma GCC unroll 2
  for (; col < width - (Ops::kLanes - 1); col += Ops::kLanes)
    Ops::store(accumulators + col, Ops::add(product_at(col), Ops::load(accumulators + col)));
  if (col == width) return;
  const auto lanes = static_cast<int>(width - col);
  Ops::store(
      accumulators + col,
      Ops::add(product_at(col, Ops::mask(lanes)), Ops::load(accumulators + col, Ops::mask(lanes))),
      lanes);
}

}  // namespace
}  // namespace sfc
