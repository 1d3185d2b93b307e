// The unblocked LU, Cholesky and QR factorisations of a narrow matrix, with vectors along its
// columns.
//
// Every access is to a whole vector at the same place in each column. The padding makes that safe
// at the bottom, and at the top a mask keeps the rows that are already finished. A matrix that
// starts within a vector is seen as the rest of a larger one that starts with that vector.
#pragma once

#include "kernels/bodies/number.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/leaves.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts>
class UnblockedLeaves {
 public:
  static void lu(const Matrix& matrix, Index rows, Index cols, Index* pivots, Poll poll) {
    const UnblockedLeaves leaf(matrix, rows, cols, poll);
    for (Index j = leaf.first_; j < leaf.cols_; ++j) {
      const Index pivot = leaf.find_pivot(j);
      *pivots++ = pivot - leaf.first_;
      const N head = N::broadcast(leaf.at(pivot, j));
      for (Index col = leaf.first_; col < leaf.cols_ && pivot != j; ++col) {
        const N upper = N::broadcast(leaf.at(j, col));
        N::broadcast(leaf.at(pivot, col)).store_first(leaf.at(j, col));
        upper.store_first(leaf.at(pivot, col));
      }
      if (head.magnitude()[0] != 0) leaf.divide_below(j, divisor_of(head));
      leaf.subtract_below(j, [&](Index col) { return N::broadcast(leaf.at(j, col)); });
    }
  }

  static void cholesky(const Matrix& matrix, Index side) {
    const UnblockedLeaves leaf(matrix, side, side);
    for (Index j = 0; j < side; ++j) {
      const Vector square = Ops::broadcast(leaf.at(j, j));
      if (square[0] <= 0) return;
      const Vector root = Ops::square_root(square);
      leaf.divide_below(j, {1 / root, N::one()});
      leaf.subtract_below(j, [&](Index col) { return N::broadcast(leaf.at(col, j)).conjugate(); });
      N{root}.store_first(leaf.at(j, j));
    }
  }

  static void qr(const Matrix& matrix, Index rows, Index cols, void* tau, Poll poll) {
    const UnblockedLeaves leaf(matrix, rows, cols, poll);
    cols = leaf.cols_;
    for (Index j = leaf.first_; j < cols; ++j) {
      Unit* const v = leaf.at(0, j);
      const auto larger = [](Vector x, Vector y) { return N::larger(x, y); };
      const auto plus = [](Vector x, Vector y) { return x + y; };
      const Vector largest = E::maximum(leaf.fold_below(j, larger, [&](Vector most, Index i) {
        return larger(most, E::magnitudes(load(v, i)));
      }));
      const Reflector<N> reflector =
          reflector_of(N::broadcast(leaf.at(j, j)), largest, [&](Vector scale) {
            return E::sum(leaf.fold_below(j, plus, [&](Vector sum, Index i) {
              const Vector x = load(v, i) * scale;
              return sum + x * x;
            }));
          });
      leaf.divide_below(j, reflector.divisor);
      reflector.tau.store_first(static_cast<Unit*>(tau) + (j - leaf.first_) * kParts);

      // The weight of v in each later column is conj(tau) v' column.
      Unit weights[kMostCols][kParts];
      for (Index col = j + 1; col < cols; ++col) {
        const Unit* const y = leaf.at(0, col);
        N dot = N::broadcast(leaf.at(j, col));
        dot.re += E::sum(leaf.fold_below(
            j, plus, [&](Vector sum, Index i) { return sum + load(v, i) * load(y, i); }));
        if constexpr (kParts == 2) {
          dot.im += E::sum(leaf.fold_below(j, plus, [&](Vector sum, Index i) {
            return sum + E::times_i(load(v, i)) * load(y, i);
          }));
        }
        (reflector.tau.conjugate() * dot).store_first(weights[col]);
      }
      leaf.subtract_below(j, [&](Index col) { return N::broadcast(weights[col]); });
      for (Index col = j + 1; col < cols; ++col) {
        for (int part = 0; part < kParts; ++part) leaf.at(j, col)[part] -= weights[col][part];
      }
      reflector.beta.store_first(leaf.at(j, j));
    }
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using E = Elements<Ops, kParts>;
  using Integers = typename N::Integers;
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kUnroll = 4;
  static constexpr Index kMostCols = kWidestLeaf + E::kCount;

  UnblockedLeaves(const Matrix& matrix, Index rows, Index cols, Poll poll = {})
      : first_(reinterpret_cast<std::uintptr_t>(matrix.data) % sizeof(Vector) /
               (kParts * sizeof(Unit))),
        stride_(matrix.col_stride / Index{sizeof(Unit)}),
        data_(reinterpret_cast<Unit*>(matrix.data) - first_ * (stride_ + kParts)),
        rows_(first_ + rows),
        cols_(first_ + cols),
        vectors_((rows_ - 1) / E::kCount + 1),
        poll_(poll) {}

  void poll() const {
    if (poll_.call != nullptr) [[unlikely]]
      poll_.call(poll_.context);
  }

  Unit* at(Index row, Index col) const { return data_ + col * stride_ + row * kParts; }
  static Vector load(const Unit* column, Index i) { return Ops::load(column + i * kLanes); }
  static void store(Unit* column, Index i, Vector x) { Ops::store(column + i * kLanes, x); }

  // The vector that holds a row, and the lanes of it from that row on.
  static Index vector_of(Index row) { return static_cast<std::uint64_t>(row) / E::kCount; }
  static Integers lanes_from(Index row) {
    return E::lane_numbers() >= static_cast<int>(row & (E::kCount - 1)) * kParts;
  }

  // Returns the first row from j on with the largest magnitude in column j. As in LAPACK, a NaN is
  // never larger.
  Index find_pivot(Index j) const {
    const Unit* const column = at(0, j);
    const Index first = vector_of(j);
    Integers lanes = E::lane_numbers();
    Integers best_lanes = lanes;
    Vector best =
        N::larger(Vector{}, lanes_from(j) ? E::magnitudes(load(column, first)) : Vector{});
    for (Index i = first + 1; i < vectors_; ++i) {
      const Vector sizes = E::magnitudes(load(column, i));
      lanes += kLanes;
      best_lanes = sizes > best ? lanes : best_lanes;
      best = N::larger(best, sizes);
    }
    const Vector largest = E::maximum(best);
    const Integers winner = reduced(best == largest ? best_lanes : lanes + kLanes,
                                    [](Integers x, Integers y) { return y < x ? y : x; });
    const Index row = first * E::kCount + winner[0] / kParts;
    return largest[0] > 0 && row < rows_ ? row : j;
  }

  // Folds the vectors below row j with `step(result, index)`, in independent chains.
  template <class Combine, class Step>
  [[gnu::always_inline]] Vector fold_below(Index j, const Combine& combine,
                                           const Step& step) const {
    poll();
    Index i = vector_of(j + 1);
    if (i == vectors_) return Vector{};
    Vector result = lanes_from(j + 1) ? step(Vector{}, i) : Vector{};
    if (++i + kUnroll <= vectors_) {
      Vector chains[kUnroll] = {result};
      for (; i + kUnroll <= vectors_; i += kUnroll) {
        SFC_UNROLLED_FOR (int u = 0; u < kUnroll; ++u) chains[u] = step(chains[u], i + u);
      }
      result = combine(combine(chains[0], chains[1]), combine(chains[2], chains[3]));
    }
    for (; i < vectors_; ++i) result = step(result, i);
    return result;
  }

  void divide_below(Index j, const Divisor<N>& divisor) const {
    Unit* const column = at(0, j);
    Integers is_below = lanes_from(j + 1);
    for (Index i = vector_of(j + 1); i < vectors_; ++i, is_below = Integers{} - 1) {
      const Vector x = load(column, i);
      store(column, i, is_below ? E::divided(x, divisor) : x);
    }
  }

  // Below row j, subtracts column j times `factor_of(col)` from each later column.
  template <class FactorOf>
  [[gnu::always_inline]] void subtract_below(Index j, const FactorOf& factor_of) const {
    poll();
    const Index first = vector_of(j + 1);
    const Index stride = stride_;
    const Index cols = cols_;
    const Index vectors = vectors_;
    const auto subtract = [&]<int kCount>(Index i, auto keep) __attribute__((always_inline)) {
      Unit* column = at(0, j);
      Vector x[kCount];
      SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) x[u] = load(column, i + u);
      for (Index col = j + 1; col < cols; ++col) {
        const N factor = factor_of(col);
        column += stride;
        SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) {
          const Vector y = load(column, i + u);
          store(column, i + u, keep(y, E::minus_product(y, x[u], factor)));
        }
      }
    };
    if (first == vectors) return;
    const auto all = [](Vector /*old*/, Vector changed) { return changed; };
    Index i = first + 1;
    subtract.template operator()<1>(first,
                                    [is_below = lanes_from(j + 1)](Vector old, Vector changed) {
                                      return is_below ? changed : old;
                                    });
    for (; i + kUnroll <= vectors; i += kUnroll) subtract.template operator()<kUnroll>(i, all);
    for (; i < vectors; ++i) subtract.template operator()<1>(i, all);
  }

  Index first_;  // The rows and columns before this one lie outside of the matrix.
  Index stride_;
  Unit* data_;
  Index rows_;
  Index cols_;
  Index vectors_;
  Poll poll_;
};

}  // namespace
}  // namespace sfc
