// Eigenvalues and singular values of many small matrices at once, by Jacobi's method.
//
// It suits lanes, since every matrix visits the same pairs of columns in the same order. A lane
// whose pair is already settled gets the identity, so no result depends on its neighbours. For the
// SVD, the rotations make the columns orthogonal, and their norms are then the singular values.
#pragma once

#include <limits>

#include "kernels/bodies/lane_view.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/leaves.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts>
class LaneJacobi {
 public:
  static void eigh(Index items, const Matrix& matrix, Index side, const Matrix& values,
                   const Matrix& vectors) {
    for (Index item = 0; item < items; item += Ops::kLanes) {
      const View a(matrix, item, items);
      for (Index k = 0; k < side; ++k) {
        a.set(k, k, {a(k, k).re});
        for (Index col = 0; col < k && matrix.conjugate; ++col)
          a.set(k, col, a(k, col).conjugate());
      }
      scale_up(a, side, side, Triangle::lower, Values(values, item, items));
    }
    const auto rotation_for = [](View a, Values /*scales*/, Pair pair) {
      const Vector first = a(pair.p, pair.p).re;
      const Vector second = a(pair.q, pair.q).re;
      const Rotation rotation(first, second, a(pair.q, pair.p).conjugate(), kEpsilon / 2);
      a.set(pair.p, pair.p, {first - rotation.shift});
      a.set(pair.q, pair.q, {second + rotation.shift});
      a.set(pair.q, pair.p, N::select(rotation.is_needed, {}, a(pair.q, pair.p)));
      return rotation;
    };
    iterate(items, matrix, side, values, rotation_for,
            [&](View a, Index item, Pair pair, Rotation by) {
              rotate_lower_half(a, side, pair, by);
              if (vectors.data != nullptr) rotate(View(vectors, item, items), {0, side}, pair, by);
            });
    for (Index item = 0; item < items; item += Ops::kLanes) {
      const View a(matrix, item, items);
      const Values w(values, item, items);
      const Vector scale = w(0, 0).re;
      for (Index k = 0; k < side; ++k) w.set(k, 0, {a(k, k).re * (1 / scale)});
      sort(w, side, 1, [&](Pair pair, Integers swaps) {
        if (vectors.data != nullptr) swap(View(vectors, item, items), side, pair, swaps);
      });
    }
  }

  static void orthogonalize(Index items, const Matrix& matrix, Index rows, Index cols,
                            const Matrix& values, const Matrix& vh) {
    const Matrix conjugate_v = vh.transposed();
    // The square of a column's norm, below which it is left alone, follows the scale. Only rounding
    // errors get that far, which could shrink for ever without becoming orthogonal.
    for (Index item = 0; item < items; item += Ops::kLanes) {
      const View a(matrix, item, items);
      const Values s(values, item, items);
      scale_up(a, rows, cols, Triangle::both, s);
      for (Index col = 0; col < cols; ++col) {
        const Vector noise = sum_of_squares(a, rows, col, N::one().re) * square(square(kEpsilon));
        s.set(col, 1, {N::larger(noise, Vector{} + Limits::min() / square(kEpsilon))});
      }
    }
    const Unit tolerance = kEpsilon * Ops::square_root(Vector{} + static_cast<Unit>(rows))[0];
    const auto rotation_for = [&](View a, Values s, Pair pair) {
      Vector first{};
      Vector second{};
      N between;
      for (Index row = 0; row < rows; ++row) {
        first += a(row, pair.p).squared_norm();
        second += a(row, pair.q).squared_norm();
        between = between.minus_product(-a(row, pair.p).conjugate(), a(row, pair.q));
      }
      const Integers are_clear = (first > s(pair.p, 1).re) & (second > s(pair.q, 1).re);
      return Rotation(first, second, N::select(are_clear, between, {}), tolerance);
    };
    iterate(items, matrix, cols, values, rotation_for,
            [&](View a, Index item, Pair pair, Rotation by) {
              rotate(a, {0, rows}, pair, by);
              if (vh.data != nullptr)
                rotate(View(conjugate_v, item, items), {0, cols}, pair, by.conjugate());
            });
    for (Index item = 0; item < items; item += Ops::kLanes) {
      const View a(matrix, item, items);
      const Values s(values, item, items);
      const Vector scale = s(0, 0).re;
      for (Index col = 0; col < cols; ++col) s.set(col, 0, {norm(a, rows, col) * (1 / scale)});
      sort(s, cols, -1, [&](Pair pair, Integers swaps) {
        if (vh.data == nullptr) return;
        swap(a, rows, pair, swaps);
        swap(View(conjugate_v, item, items), cols, pair, swaps);
      });
    }
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using Integers = typename N::Integers;
  using View = LaneView<Ops, kParts>;
  using Values = LaneView<Ops, 1>;
  using Limits = std::numeric_limits<Unit>;
  static constexpr Unit kEpsilon = Limits::epsilon();
  static constexpr Unit kNaN = Limits::quiet_NaN();
  static constexpr Unit square(Unit x) { return x * x; }

  struct Pair {
    Index p;
    Index q;  // the larger
  };

  // It makes the Hermitian matrix (first, between; conj(between), second) diagonal.
  struct Rotation {
    Integers is_needed;
    bool is_needed_anywhere;
    Vector shift{};  // It moves this much from the first element to the second.
    N sine;
    N half_tangent;

    Rotation() = default;
    [[gnu::always_inline]] Rotation(Vector first, Vector second, N between, Unit tolerance) {
      const Vector scale = N::normalizer(
          N::larger(between.magnitude(), N::larger(N::absolute(first), N::absolute(second))));
      const N coupling = between.scaled(scale);
      first *= scale;
      second *= scale;
      is_needed = coupling.squared_norm() > square(tolerance) * N::absolute(first * second);
      is_needed_anywhere = in_any_lane(is_needed);
      if (!is_needed_anywhere) return;
      // The angle is that of a right triangle, whose opposite side is the coupling.
      const Vector gap = (second - first) * Unit{0.5};
      const Vector root = Ops::square_root(gap * gap + coupling.squared_norm());
      const Vector adjacent = N::absolute(gap) + root;
      const Vector hypotenuse = Ops::square_root(2 * root * adjacent);
      const Vector sum = adjacent + hypotenuse;
      // One division serves all three ratios.
      const Vector sign = gap < 0 ? Vector{} - 1 : Vector{} + 1;
      const N share = coupling.scaled(is_needed ? sign / (adjacent * hypotenuse * sum) : Vector{});
      shift = (share.scaled(hypotenuse * sum) * between.conjugate()).re;
      sine = share.scaled(adjacent * sum);
      half_tangent = share.scaled(adjacent * hypotenuse);
    }

    Rotation conjugate() const {
      Rotation result = *this;
      result.sine = sine.conjugate();
      result.half_tangent = half_tangent.conjugate();
      return result;
    }

    // In this form, which is Rutishauser's, small angles add next to no rounding error.
    [[gnu::always_inline]] void apply(N& x, N& y) const {
      const N new_x = x.minus_product(sine.conjugate(), y.minus_product(-half_tangent, x));
      y = y.minus_product(-sine, x.minus_product(half_tangent.conjugate(), y));
      x = new_x;
    }
  };

  // Sweeps until nothing is rotated. The pairs of one step have no column in common, so the long
  // latencies of their rotations overlap. A lane that does not converge gets a scale of NaN.
  template <class RotationFor, class Apply>
  static void iterate(Index items, const Matrix& matrix, Index side, const Matrix& values,
                      const RotationFor& rotation_for, const Apply& apply) {
    constexpr int kMostSweeps = 40;
    Pair pairs[kLargestJacobiSide / 2];
    Rotation rotations[kLargestJacobiSide / 2];
    bool has_rotated = true;
    for (int sweep = 1; sweep <= kMostSweeps && std::exchange(has_rotated, false); ++sweep) {
      for (Index step = 0; step < side; ++step) {
        int count = 0;
        for (const Index sum : {step, step + side}) {
          for (Index p = larger(sum - side + 1, 0); 2 * p < sum; ++p) pairs[count++] = {p, sum - p};
        }
        for (Index item = 0; item < items; item += Ops::kLanes) {
          const View a(matrix, item, items);
          const Values scales(values, item, items);
          for (int i = 0; i < count; ++i) rotations[i] = rotation_for(a, scales, pairs[i]);
          for (int i = 0; i < count; ++i) {
            if (!rotations[i].is_needed_anywhere) continue;
            has_rotated = true;
            apply(a, item, pairs[i], rotations[i]);
            if (sweep == kMostSweeps)
              scales.set(0, 0, {rotations[i].is_needed ? Vector{} + kNaN : scales(0, 0).re});
          }
        }
      }
    }
  }

  [[gnu::always_inline]] static void rotate(View a, Range rows, Pair pair, const Rotation& by) {
    for (Index row = rows.begin; row < rows.end; ++row) {
      N x = a(row, pair.p);
      N y = a(row, pair.q);
      by.apply(x, y);
      a.set(row, pair.p, x);
      a.set(row, pair.q, y);
    }
  }

  // Rotates both the columns and the rows, apart from where they cross.
  [[gnu::always_inline]] static void rotate_lower_half(View a, Index side, Pair pair,
                                                       const Rotation& by) {
    rotate(a.transposed(), {0, pair.p}, pair, by.conjugate());
    for (Index k = pair.p + 1; k < pair.q; ++k) {
      N x = a(k, pair.p);
      N y = a(pair.q, k).conjugate();
      by.apply(x, y);
      a.set(k, pair.p, x);
      a.set(pair.q, k, y.conjugate());
    }
    rotate(a, {pair.q + 1, side}, pair, by);
  }

  // Makes the elements as large as sums of their squares allow, which keeps the small ones from
  // underflowing. It leaves the factor as the first value. A matrix that is not finite becomes
  // zero, with a factor of NaN.
  static void scale_up(View a, Index rows, Index cols, Triangle stored, Values values) {
    constexpr auto kReciprocalOfTarget = static_cast<Unit>(sizeof(Unit) == 4 ? 0x1p-50 : 0x1p-496);
    const auto first_row = [&](Index col) { return stored == Triangle::lower ? col : 0; };
    Vector largest{};
    Vector zero_if_finite{};
    for (Index col = 0; col < cols; ++col) {
      for (Index row = first_row(col); row < rows; ++row) {
        largest = N::larger(largest, a(row, col).magnitude());
        zero_if_finite += a(row, col).magnitude() * 0;
      }
    }
    const Vector scale = N::normalizer(largest * kReciprocalOfTarget);
    for (Index col = 0; col < cols; ++col) {
      for (Index row = first_row(col); row < rows; ++row)
        a.set(row, col, N::select(zero_if_finite == 0, a(row, col).scaled(scale), {}));
    }
    values.set(0, 0, {scale + zero_if_finite});
  }

  static Vector sum_of_squares(View a, Index rows, Index col, Vector scale) {
    Vector sum{};
    for (Index row = 0; row < rows; ++row) sum += a(row, col).scaled(scale).squared_norm();
    return sum;
  }

  static Vector norm(View a, Index rows, Index col) {
    Vector largest{};
    for (Index row = 0; row < rows; ++row) largest = N::larger(largest, a(row, col).magnitude());
    const Vector scale = N::normalizer(N::larger(largest, Vector{} + Limits::min() / kEpsilon));
    return Ops::square_root(sum_of_squares(a, rows, col, scale)) / scale;
  }

  // Makes `sign` times the values ascend, and reports each exchange to `follow(pair, swaps)`.
  template <class Follow>
  static void sort(Values values, Index count, Unit sign, const Follow& follow) {
    for (Index q = 1; q < count; ++q) {
      for (Index p = 0; p < q; ++p) {
        const Integers swaps = values(q, 0).re * sign < values(p, 0).re * sign;
        swap(values.transposed(), 1, {p, q}, swaps);
        follow({p, q}, swaps);
      }
    }
  }

  template <class AnyView>
  static void swap(AnyView a, Index rows, Pair pair, Integers swaps) {
    for (Index row = 0; row < rows; ++row) {
      const auto x = a(row, pair.p);
      const auto y = a(row, pair.q);
      a.set(row, pair.p, AnyView::N::select(swaps, y, x));
      a.set(row, pair.q, AnyView::N::select(swaps, x, y));
    }
  }
};

}  // namespace
}  // namespace sfc
