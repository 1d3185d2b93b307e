// Products of bytes whose signedness the instruction does not offer.
//
// Flipping the top bit of a byte b, and reading it with the other signedness, gives b + h, where h
// is the byte 0x80 read that way. So A B = A (B + h) - A h exactly, and all columns of A h are
// equal. Flipping B rather than A means that B, which may be large weights, is read only once.
#pragma once

#include "kernels/bodies/vector_kernel.hpp"

namespace sfc {
namespace {

// Like VectorKernel<Ops, ...>, for a B of the other signedness.
template <class Ops, int kMR, int kVectors>
class FlippedKernel {
 public:
  static constexpr Kernel describe(Index tile_rows, Index tile_cols, double flops_per_cycle) {
    Kernel kernel = Flipped::describe(tile_rows, tile_cols, flops_per_cycle);
    kernel.multiply = &multiply;
    return kernel;
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  static constexpr Unit kTopBits = 0x80808080;
  static constexpr int kLanes = Ops::kLanes;

  struct FlippedOps : Ops {
    static constexpr Type kTypeB = Ops::kTypeB == Type::u8 ? Type::i8 : Type::u8;
    static Vector start(const Tile& tile, Index row) {
      return Ops::broadcast(tile.row_starts + row);
    }
    static Vector multiply_add(Vector sum, Vector a, Vector b) {
      return Ops::multiply_add(sum, a, b ^ kTopBits);
    }
  };
  using Flipped = VectorKernel<FlippedOps, kMR, kVectors>;

  // Each row's accumulators start from minus its excess, which saves a pass over them.
  static void multiply(const Tile& tile) {
    constexpr auto multiply_flipped = Flipped::describe(0, 0, 0).multiply;
    constexpr Index kBand = Index{32} * kMR;
    for (Index first = 0; first < tile.rows; first += kBand) {
      Tile band =
          Flipped::part_of(tile, {first, smaller(first + kBand, tile.rows)}, {0, tile.cols});
      const auto* a = static_cast<const char*>(band.a.data);
      Unit starts[kBand];
      for (Index row = 0; row < band.rows; row += band.a.packed ? kMR : 1) {
        if (band.a.packed) {
          find_starts(a + row / kMR * band.a.micro_panel_stride, band.depth, starts + row);
        } else {
          starts[row] = -excess_of_row(a + row * band.a.line_stride, band);
        }
      }
      band.row_starts = starts;
      multiply_flipped(band);
    }
  }

  // The excess of a row is its element of A h, which is h times its sum.
  static Unit excess_of_row(const char* row, const Tile& tile) {
    const auto* a = reinterpret_cast<const Unit*>(row);
    Index left = (tile.depth - tile.a.missing) / Ops::kGroup;
    Vector sum{};
    if (tile.a.missing > 0)
      sum = Ops::multiply_add(sum, Ops::broadcast(a + left, tile.a.missing), Vector{kTopBits});
    for (; left >= kLanes; left -= kLanes, a += kLanes)
      sum = Ops::multiply_add(sum, Ops::load(a), Vector{} + kTopBits);
    sum = Ops::multiply_add(sum, Ops::load(a, Ops::mask(static_cast<int>(left))),
                            Vector{} + kTopBits);
    return reduced(sum, [](Vector x, Vector y) { return x + y; })[0];
  }

  // Unit i of a micro-panel belongs to row i % kMR. The loop advances by kMR vectors at a time, so
  // each lane of `sums` collects the bytes of one row.
  static void find_starts(const char* micro_panel, Index depth, Unit* starts) {
    const auto* a = reinterpret_cast<const Unit*>(micro_panel);
    Vector sums[kMR] = {};
    Index left = depth / Ops::kGroup * kMR;
    for (; left >= Index{kMR} * kLanes; left -= Index{kMR} * kLanes) {
      SFC_UNROLLED_FOR (Vector& sum : sums) {
        sum = Ops::multiply_add(sum, Ops::load(a), Vector{} + kTopBits);
        a += kLanes;
      }
    }
    for (Vector* sum = sums; left > 0; left -= kLanes, a += kLanes, ++sum) {
      const auto mask = Ops::mask(static_cast<int>(smaller(left, kLanes)));
      *sum = Ops::multiply_add(*sum, Ops::load(a, mask), Vector{} + kTopBits);
    }
    Unit excess[kMR] = {};
    for (int lane = 0; lane < kLanes; ++lane) {
      SFC_UNROLLED_FOR (int v = 0; v < kMR; ++v) excess[(v * kLanes + lane) % kMR] += sums[v][lane];
    }
    for (int row = 0; row < kMR; ++row) starts[row] = -excess[row];
  }
};

}  // namespace
}  // namespace sfc
