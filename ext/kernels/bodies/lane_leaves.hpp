// Factorisations of many small matrices at once, with one matrix in each lane.
//
// The code reads like the scalar algorithms. Only pivoting differs, since each lane may choose
// another row. Each step goes through all vectors of items before the next starts, so that the
// latencies of their divisions overlap.
#pragma once

#include "kernels/bodies/lane_jacobi.hpp"
#include "kernels/bodies/probe_leaf.hpp"
#include "kernels/bodies/triangular_leaf.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts>
class AcrossLanes {
 public:
  static constexpr LaneLeaves describe() {
    return {kLanes,
            &lu,
            &swap_rows,
            &solve,
            &cholesky,
            &qr,
            &apply_q<true>,
            &apply_q<false>,
            &tridiagonalize,
            &bidiagonalize,
            &Jacobi::eigh,
            &Jacobi::orthogonalize,
            &normalize,
            {&probe<Method::lu>, &probe<Method::cholesky>},
            &BlockTransposer<Ops, 1>::copy};
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using Integers = typename N::Integers;
  using View = LaneView<Ops, kParts>;
  using Jacobi = LaneJacobi<Ops, kParts>;
  static constexpr int kLanes = Ops::kLanes;

  // For these columns, row i of B becomes `finish` of itself minus the sum of `factor_of(k)` times
  // row k, over the rows above it.
  template <int kCount = 4, class FactorOf, class Finish>
  [[gnu::always_inline]] static void eliminate(View b, Index i, Range cols,
                                               const FactorOf& factor_of, const Finish& finish) {
    for (; cols.begin + kCount <= cols.end; cols.begin += kCount) {
      N x[kCount];
      SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) x[u] = b(i, cols.begin + u);
      for (Index k = 0; k < i; ++k) {
        const N factor = factor_of(k);
        SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u)
          x[u] = x[u].minus_product(factor, b(k, cols.begin + u));
      }
      SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) b.set(i, cols.begin + u, finish(x[u]));
    }
    if constexpr (kCount > 1) eliminate<1>(b, i, cols, factor_of, finish);
  }

  // Swaps row k with row `pivot`, which differs from lane to lane and is among `candidates`.
  template <int kCount = 4 / kParts>
  static void swap_row(View b, Index k, Integers pivot, Range candidates, Range cols) {
    // It visits each candidate or, if they are more, each lane's own row.
    const bool by_lane = candidates.end - candidates.begin > kLanes;
    const Integers owners = by_lane ? Elements<Ops, 1>::lane_numbers() : pivot;
    const Range turns = by_lane ? Range{0, kLanes} : candidates;
    for (; cols.begin + kCount <= cols.end; cols.begin += kCount) {
      N upper[kCount];
      SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) upper[u] = b(k, cols.begin + u);
      for (auto turn = static_cast<int>(turns.begin); turn < turns.end; ++turn) {
        const Index row = by_lane ? pivot[turn] : turn;
        SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) {
          const N lower = b(row, cols.begin + u);
          b.set(row, cols.begin + u, N::select(owners == turn, upper[u], lower));
          upper[u] = N::select(owners == turn, lower, upper[u]);
        }
      }
      SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) b.set(k, cols.begin + u, upper[u]);
    }
    if constexpr (kCount > 1) swap_row<1>(b, k, pivot, candidates, cols);
  }

  // Crout's order, in which each element is updated once.
  static void lu(Index items, const Matrix& matrix, Index rows, Index cols, const Matrix& pivots) {
    for (Index k = 0; k < smaller(rows, cols); ++k) {
      for (Index item = 0; item < items; item += kLanes) {
        const View a(matrix, item, items);
        const auto as_is = [](N x) { return x; };
        eliminate(
            a.transposed(), k, {k, rows}, [&](Index j) { return a(j, k); }, as_is);
        Vector best = a(k, k).magnitude();
        Integers pivot = Integers{} + static_cast<int>(k);
        for (Index row = k + 1; row < rows; ++row) {
          const Vector size = a(row, k).magnitude();
          pivot = size > best ? Integers{} + static_cast<int>(row) : pivot;
          best = N::larger(best, size);
        }
        Ops::store(View(pivots, item, items).at(k, 0), (Vector)pivot);
        if (k + 1 < rows) {
          swap_row(a, k, pivot, {k + 1, rows}, {0, cols});
          const Divisor<N> divisor = divisor_of(N::select(best == 0, N::one(), a(k, k)));
          for (Index row = k + 1; row < rows; ++row) a.set(row, k, divisor.divide(a(row, k)));
        }
        eliminate(
            a, k, {k + 1, cols}, [&](Index j) { return a(k, j); }, as_is);
      }
    }
  }

  static void swap_rows(Index items, const Matrix& b, Index rows, Index cols, const Matrix& pivots,
                        Apply apply) {
    for (Index step = 0; step < rows; ++step) {
      for (Index item = 0; item < items; item += kLanes) {
        const Index k = apply == Apply::matrix ? step : rows - 1 - step;
        const auto pivot = (Integers)Ops::load(View(pivots, item, items).at(k, 0));
        // LU only chooses rows further down, but a user's pivots may name any.
        const bool goes_up = in_any_lane(pivot < static_cast<int>(k));
        swap_row(View(b, item, items), k, pivot, {goes_up ? 0 : k + 1, rows}, {0, cols});
      }
    }
  }

  static void solve(Index items, const Triangular& t, const Matrix& right, Index cols) {
    const bool is_upper = t.stored == Triangle::upper;
    const Matrix lower = is_upper ? reversed(t.matrix, t.side, t.side) : t.matrix;
    const Matrix sides = is_upper ? reversed(right, t.side, 1) : right;
    const Vector sign = t.matrix.conjugate ? Vector{} - 1 : Vector{} + 1;
    const bool is_unit = t.diagonal == Diagonal::unit;
    for (Index i = 0; i < t.side; ++i) {
      for (Index item = 0; item < items; item += kLanes) {
        const View a(lower, item, items);
        const auto entry = [&](Index k) { return N{a(i, k).re, a(i, k).im * sign}; };
        const View b(sides, item, items);
        if (t.diagonal == Diagonal::divided) {
          const ExactDivisor<N> divisor = exact_divisor_of(entry(i));
          eliminate<1>(b, i, {0, cols}, entry, [&](N x) { return divisor.divide(x); });
          continue;
        }
        const Divisor<N> divisor = is_unit ? Divisor<N>{} : divisor_of(entry(i));
        eliminate(b, i, {0, cols}, entry, [&](N x) { return is_unit ? x : divisor.divide(x); });
      }
    }
  }

  static void cholesky(Index items, const Matrix& matrix, Index side) {
    for (Index k = 0; k < side; ++k) {
      for (Index item = 0; item < items; item += kLanes) {
        const View a(matrix, item, items);
        Vector square = a(k, k).re;
        for (Index j = 0; j < k; ++j) square -= a(k, j).squared_norm();
        const Vector root = Ops::square_root(square);
        a.set(k, k, {square <= 0 ? square : root});
        if (k + 1 == side) continue;
        eliminate(
            a.transposed(), k, {k + 1, side}, [&](Index j) { return a(k, j).conjugate(); },
            [reciprocal = 1 / root](N x) { return x.scaled(reciprocal); });
      }
    }
  }

  template <Method kMethod>
  static bool probe(Index items, const Matrix& matrix, Index side, const Matrix& result,
                    double limit) {
    Integers passes = Integers{} - 1;
    for (Index k = 0; k < side; ++k) {
      for (Index item = 0; item < items; item += kLanes) {
        const View u(matrix, item, items);
        const View x(result, item, items);
        ProbedColumn<Ops, kParts, kMethod> column;
        for (Index j = 0; j < k; ++j) column.add(x(j, 0), u(j, k));
        const N growth = column.finish(u(k, k));
        passes &= decltype(column)::passes(growth, u(k, k), limit);
        x.set(k, 0, growth);
      }
    }
    return !in_any_lane(passes == 0);
  }

  // Multiplies these columns of B by I - tau v v', where v is 1 in row k and column k of `v` below.
  template <int kCount = 4>
  static void reflect(View v, Index k, N tau, View b, Index rows, Range cols) {
    for (; cols.begin + kCount <= cols.end; cols.begin += kCount) {
      N weights[kCount];
      SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) weights[u] = b(k, cols.begin + u);
      for (Index row = k + 1; row < rows; ++row) {
        const N factor = -v(row, k).conjugate();
        SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u)
          weights[u] = weights[u].minus_product(factor, b(row, cols.begin + u));
      }
      SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u) {
        b.set(k, cols.begin + u, b(k, cols.begin + u).minus_product(tau, weights[u]));
        weights[u] = tau * weights[u];
      }
      for (Index row = k + 1; row < rows; ++row) {
        const N factor = v(row, k);
        SFC_UNROLLED_FOR (int u = 0; u < kCount; ++u)
          b.set(row, cols.begin + u, b(row, cols.begin + u).minus_product(factor, weights[u]));
      }
    }
    if constexpr (kCount > 1) reflect<1>(v, k, tau, b, rows, cols);
  }

  // Replaces column k by its reflector, and applies that to the later columns. Returns tau.
  static N reflect_column(View a, Index k, Index rows, Index cols) {
    Vector largest{};
    for (Index row = k + 1; row < rows; ++row) largest = N::larger(largest, a(row, k).magnitude());
    const Reflector<N> reflector = reflector_of(a(k, k), largest, [&](Vector scale) {
      Vector sum{};
      for (Index row = k + 1; row < rows; ++row) sum += a(row, k).scaled(scale).squared_norm();
      return sum;
    });
    for (Index row = k + 1; row < rows; ++row) a.set(row, k, reflector.divisor.divide(a(row, k)));
    a.set(k, k, reflector.beta);
    reflect(a, k, reflector.tau.conjugate(), a, rows, {k + 1, cols});
    return reflector.tau;
  }

  static void qr(Index items, const Matrix& a, Index rows, Index cols, const Matrix& tau) {
    for (Index k = 0; k < smaller(rows, cols); ++k) {
      for (Index item = 0; item < items; item += kLanes)
        View(tau, item, items).set(k, 0, reflect_column(View(a, item, items), k, rows, cols));
    }
  }

  // H' A H is H' times the adjoint of H' A.
  static void tridiagonalize(Index items, const Matrix& matrix, Index side, const Matrix& taus) {
    for (Index item = 0; item < items; item += kLanes) {
      const View a(matrix, item, items);
      const View below(matrix.at(1, 0), item, items);
      for (Index i = 0; i < side; ++i) {
        a.set(i, i, {a(i, i).re});
        for (Index j = 0; j < i; ++j) a.set(j, i, a(i, j).conjugate());
      }
      for (Index k = 0; k + 1 < side; ++k) {
        const N tau = reflect_column(below, k, side - 1, side);
        View(taus, item, items).set(k, 0, tau);
        for (Index i = k + 1; i < side; ++i) {
          for (Index j = k + 1; j <= i; ++j) {
            const N lower = a(i, j);
            a.set(i, j, a(j, i).conjugate());
            a.set(j, i, lower.conjugate());
          }
        }
        reflect(below, k, tau.conjugate(), below, side - 1, {k + 1, side});
      }
    }
  }

  static void bidiagonalize(Index items, const Matrix& a, Index rows, Index cols,
                            const Matrix& taus) {
    for (Index item = 0; item < items; item += kLanes) {
      const View tau(taus, item, items);
      const View right_of_diagonal(a.at(0, 1).transposed(), item, items);
      for (Index k = 0; k < cols; ++k) {
        tau.set(k, 0, reflect_column(View(a, item, items), k, rows, cols));
        if (k + 1 < cols) tau.set(k, 1, reflect_column(right_of_diagonal, k, cols - 1, rows));
      }
    }
  }

  // A reflector leaves the earlier columns of the identity as they are.
  template <bool kToIdentity>
  static void apply_q(Index items, const Matrix& reflectors, const Matrix& tau, Index count,
                      const Matrix& c, Index rows, Index cols) {
    for (Index item = 0; item < items; item += kLanes) {
      for (Index k = count - 1; k >= 0; --k)
        reflect(View(reflectors, item, items), k, View(tau, item, items)(k, 0),
                View(c, item, items), rows, {kToIdentity ? k : 0, cols});
    }
  }

  // Dividing by the norms would fail for columns that are zero or mere rounding errors.
  static void normalize(Index items, const Matrix& matrix, Index rows, Index count,
                        const Matrix& tau, const Matrix& q, Index cols) {
    qr(items, matrix, rows, count, tau);
    for (Index item = 0; item < items; item += kLanes) {
      const View r(matrix, item, items);
      for (Index k = 0; k < count; ++k)
        View(q, item, items).set(k, k, N::select(r(k, k).re < 0, -N::one(), N::one()));
    }
    apply_q<true>(items, matrix, tau, count, q, rows, cols);
  }
};

}  // namespace
}  // namespace sfc
