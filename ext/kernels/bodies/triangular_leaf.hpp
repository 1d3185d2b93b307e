// Multiplying by a small triangular matrix, and solving with one by substitution.
//
// Both go down a strip of B, a few rows at a time. Those rows first take what the rows above add to
// them, in a register block like that of a product, and then finish their own small triangle. An
// upper triangle is walked from its last row, which makes it a lower one.
#pragma once

#include "kernels/bodies/number.hpp"
#include "kernels/bodies/transpose.hpp"
#include "kernels/leaves.hpp"

namespace sfc {
namespace {

// Returns the view in which a matrix's last row, and optionally its last column, come first.
inline Matrix upside_down(Matrix matrix, Index rows, bool reverses_cols) {
  matrix.data += (rows - 1) * (matrix.row_stride + (reverses_cols ? matrix.col_stride : 0));
  matrix.row_stride = -matrix.row_stride;
  if (reverses_cols) matrix.col_stride = -matrix.col_stride;
  return matrix;
}

template <class Ops, int kParts, int kRows>
class TriangularLeaf {
  static constexpr int kVectors = kParts == 1 ? 3 : 2;

 public:
  static constexpr Index kStripCols = kVectors * Ops::kLanes / kParts;

  static void apply(const Triangular& t, Apply apply, const Matrix& b, Index cols) {
    static constexpr Table<void (TriangularLeaf::*)(const Matrix&, int), kVectors> kStrips(
        [](auto i) { return &TriangularLeaf::sweep<i + 1>; });
    TriangularLeaf leaf(t, apply);
    // A column-major B passes through this buffer.
    Vector transposed[kMostRows][kVectors];
    const Matrix buffer{reinterpret_cast<char*>(transposed), sizeof transposed[0], kSize};
    const bool is_row_major = b.col_stride == kSize || cols == 1;
    for (Index col = 0; col < cols; col += kStripCols) {
      const Index width = smaller(kStripCols, cols - col);
      const Index vectors = (width * kParts - 1) / kLanes + 1;
      char* const first = b.data + col * b.col_stride;
      const Matrix strip = is_row_major ? Matrix{first, b.row_stride, kSize} : buffer;
      if (!is_row_major)
        Transposer::copy({first, b.col_stride, kSize}, {buffer.data, kSize, buffer.row_stride},
                         width, t.side);
      (leaf.*kStrips.items[vectors - 1])(
          t.matrix.triangle == Triangle::upper ? upside_down(strip, t.side, false) : strip,
          static_cast<int>(width * kParts - (vectors - 1) * kLanes));
      if (!is_row_major) Transposer::copy(buffer, {first, kSize, b.col_stride}, t.side, width);
    }
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using E = Elements<Ops, kParts>;
  using Transposer = BlockTransposer<Ops, kParts>;
  static constexpr int kLanes = Ops::kLanes;
  static constexpr Index kSize = kParts * sizeof(Unit);
  static constexpr Index kMostRows = smaller(kTriangularLeafBytes / kSize, kLargestTriangularLeaf);

  TriangularLeaf(const Triangular& t, Apply apply)
      : t_(t.matrix.triangle == Triangle::upper ? upside_down(t.matrix, t.side, true) : t.matrix),
        side_(t.side),
        solves_(apply == Apply::inverse),
        is_unit_(t.diagonal == Diagonal::unit) {
    for (Index i = 0; i < side_ && !is_unit_; ++i) {
      N entry = N::broadcast(unit(t_.data + i * (t_.row_stride + t_.col_stride)));
      if (t_.conjugate) entry = entry.conjugate();
      const Divisor<N> divisor = solves_ && t.diagonal == Diagonal::stored
                                     ? divisor_of(entry)
                                     : Divisor<N>{N::one().re, entry};
      scales_[i] = divisor.scale[0];
      divisor.reciprocal.store_first(factors_[i]);
    }
  }

  static Unit* unit(char* address) { return reinterpret_cast<Unit*>(address); }

  // The last vector of each row has only `lanes` lanes.
  template <int V>
  void sweep(const Matrix& b, int lanes) {
    // The rows that later ones need. A complex row is followed by i times itself.
    Vector known[kMostRows][kParts][V];
    const Vector sign = t_.conjugate ? Vector{} - 1 : Vector{} + 1;
    const auto mask = Ops::mask(lanes);
    const Index step = t_.col_stride;
    for (Index first = 0; first < side_; first += kRows) {
      // Rows beyond the last repeat it, and are never stored.
      char* t[kRows];
      Vector sums[kRows][V];
      SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
        const Index row = smaller(first + r, side_ - 1);
        t[r] = t_.data + row * t_.row_stride;
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) {
          sums[r][v] = Vector{};
          __builtin_prefetch(b.data + row * b.row_stride + v * sizeof(Vector));
        }
      }
      const auto add_row = [&](Index k, int from) __attribute__((always_inline)) {
        SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part) {
          Vector line[V];
          SFC_UNROLLED_FOR (int v = 0; v < V; ++v) line[v] = known[k][part][v];
          SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
            if (r < from) continue;
            const Vector factor = Ops::broadcast(unit(t[r] + k * step) + part);
            SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
              sums[r][v] = Ops::multiply_add(sums[r][v], factor, line[v]);
          }
        }
      };
      for (Index k = 0; k < first; ++k) add_row(k, 0);

      SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
        const Index row = first + r;
        if (row == side_) return;
        Unit* const line = unit(b.data + row * b.row_stride);
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) {
          const bool is_whole = v < V - 1 || lanes == kLanes;
          Unit* const place = line + v * kLanes;
          const Vector given = v < V - 1 ? Ops::load(place) : Ops::load(place, mask);
          Vector result = solves_ ? given - sums[r][v] : given;
          if (!is_unit_)
            result =
                E::divided(result, {Ops::broadcast(scales_ + row), N::broadcast(factors_[row])});
          known[row][0][v] = solves_ ? result : given;
          if constexpr (kParts == 2) known[row][1][v] = E::times_i(known[row][0][v]) * sign;
          if (!solves_) result += sums[r][v];
          is_whole ? Ops::store(place, result) : Ops::store(place, result, lanes);
        }
        add_row(row, r + 1);
      }
    }
  }

  Matrix t_;
  Index side_;
  bool solves_;
  bool is_unit_;
  // What each row is multiplied by for the diagonal, in the two steps of a `Divisor`.
  Unit scales_[kMostRows];
  Unit factors_[kMostRows][kParts];
};

}  // namespace
}  // namespace sfc
