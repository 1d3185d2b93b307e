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

template <class Ops, int kParts, int kLeastRows, int kVectors = kParts == 1 ? 3 : 2>
class TriangularLeaf {
 public:
  static constexpr Index kStripCols = kVectors * Ops::kLanes / kParts;

  static void apply(const Triangular& t, Apply apply, const Matrix& b, Index cols, double alpha) {
    using Narrow = NarrowOf<Ops>;
    if constexpr (Narrow::kLanes < Ops::kLanes) {
      if (cols * kParts <= Narrow::kLanes)
        return TriangularLeaf<Narrow, kParts, kLeastRows, 1>::apply(t, apply, b, cols, alpha);
    }
    static constexpr Table<void (TriangularLeaf::*)(const Matrix&), kVectors> kSweeps(
        [](auto i) { return &TriangularLeaf::sweep<i + 1>; });
    TriangularLeaf leaf(t, apply, alpha);
    // A strip passes through this buffer, unless its rows are whole vectors. Like the other one, it
    // takes only as much of the stack as this triangle needs.
    auto* staged = static_cast<Vector(*)[kVectors]>(SFC_STACK_VECTORS(t.side * kVectors));
    const Matrix buffer{reinterpret_cast<char*>(staged), sizeof staged[0], kSize};
    for (Index col = 0; col < cols; col += kStripCols) {
      const Index width = smaller(kStripCols, cols - col);
      const Matrix given{b.data + col * b.col_stride, b.row_stride, b.col_stride};
      const bool is_in_place = b.col_stride == kSize && width % E::kCount == 0 && cols > 1;
      const Matrix& strip = is_in_place ? given : buffer;
      if (!is_in_place) stage(given, buffer, t.side, width, false);
      (leaf.*kSweeps.items[(width - 1) / E::kCount])(
          t.stored == Triangle::upper ? reversed(strip, t.side, 1) : strip);
      if (!is_in_place) stage(given, buffer, t.side, width, true);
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

  TriangularLeaf(const Triangular& t, Apply apply, double alpha)
      : t_(t.stored == Triangle::upper ? reversed(t.matrix, t.side, t.side) : t.matrix),
        side_(t.side),
        alpha_(static_cast<Unit>(alpha)),
        solves_(apply == Apply::inverse),
        is_unit_(t.diagonal == Diagonal::unit),
        divides_(solves_ && t.diagonal == Diagonal::divided) {
    for (Index i = 0; i < side_ && !is_unit_; ++i) {
      N entry = N::broadcast(unit(t_.data + i * (t_.row_stride + t_.col_stride)));
      if (t_.conjugate) entry = entry.conjugate();
      Divisor<N> divisor{N::one().re, entry};
      if (divides_) {
        const ExactDivisor<N> exact = exact_divisor_of(entry);
        divisor = exact.first_step;
        denominators_[i] = exact.denominator[0];
      } else if (solves_ && t.diagonal == Diagonal::stored) {
        divisor = divisor_of(entry);
      }
      scales_[i] = divisor.scale[0];
      divisor.reciprocal.store_first(factors_[i]);
    }
  }

  static Unit* unit(char* address) { return reinterpret_cast<Unit*>(address); }

  // Copies a strip into the buffer, padded to whole vectors, or back from it.
  static void stage(const Matrix& strip, const Matrix& buffer, Index rows, Index cols, bool back) {
    if (strip.col_stride != kSize && cols > 1) {
      const Matrix columns{strip.data, strip.col_stride, kSize};
      return back ? Transposer::copy(buffer, strip, rows, cols)
                  : Transposer::copy_padded(columns, {buffer.data, kSize, buffer.row_stride}, cols,
                                            rows);
    }
    for (Index first = 0; first < cols * kParts; first += kLanes) {
      const auto lanes = static_cast<int>(smaller(kLanes, cols * kParts - first));
      for (Index row = 0; row < rows; ++row) {
        Unit* const theirs = unit(strip.data + row * strip.row_stride) + first;
        Unit* const ours = unit(buffer.data + row * buffer.row_stride) + first;
        back ? Ops::store(theirs, Ops::load(ours), lanes)
             : Ops::store(ours, load_beside_nan<Ops>(theirs, lanes));
      }
    }
  }

  template <int V>
  void sweep(const Matrix& b) {
    // A strip of one vector takes more rows at once, to hide the latency of their additions.
    constexpr int kRows = larger(kLeastRows, V == 1 ? 8 : 1);
    // The rows that later ones need. A complex row is followed by i times itself.
    auto* known = static_cast<Vector(*)[kParts][V]>(SFC_STACK_VECTORS(side_ * kParts * V));
    const Vector sign = t_.conjugate ? Vector{} - 1 : Vector{} + 1;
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
        Vector results[V];
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) {
          Vector given = Ops::load(line + v * kLanes);
          if (alpha_ != 1) given *= alpha_;
          Vector result = solves_ ? given - sums[r][v] : given;
          if (!is_unit_)
            result =
                E::divided(result, {Ops::broadcast(scales_ + row), N::broadcast(factors_[row])});
          if (divides_) result /= Ops::broadcast(denominators_ + row);
          known[row][0][v] = solves_ ? result : given;
          if constexpr (kParts == 2) known[row][1][v] = E::times_i(known[row][0][v]) * sign;
          if (!solves_) result += sums[r][v];
          results[v] = result;
        }
        add_row(row, r + 1);
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) Ops::store(line + v * kLanes, results[v]);
      }
    }
  }

  Matrix t_;
  Index side_;
  Unit alpha_;
  bool solves_;
  bool is_unit_;
  bool divides_;
  // What each row is multiplied by for the diagonal, in the two steps of a `Divisor`.
  Unit scales_[kMostRows];
  Unit factors_[kMostRows][kParts];
  Unit denominators_[kMostRows];  // what it is then divided by, if it divides
};

}  // namespace
}  // namespace sfc
