// Real and complex arithmetic with one number in each lane, and the two delicate steps of a
// factorisation: dividing by a pivot, and making a Householder reflector.
#pragma once

#include "kernels/bodies/generic_ops.hpp"

namespace sfc {
namespace {

// If `kParts` is 1, `im` is never loaded or stored, so the compiler drops all work on it.
template <class Ops, int kParts>
struct Number {
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using Integers = decltype(Vector{} < Vector{});

  Vector re{};
  Vector im{};

  static Number one() { return {Vector{} + 1}; }
  static Vector absolute(Vector x) { return (Vector)((Integers)x & ~(Integers)-Vector{}); }
  static Vector larger(Vector x, Vector y) { return y > x ? y : x; }  // ignores a NaN in y
  static Number select(Integers condition, Number x, Number y) {
    return {condition ? x.re : y.re, condition ? x.im : y.im};
  }

  // The same number in every lane, and the way back.
  static Number broadcast(const Unit* from) {
    return {Ops::broadcast(from), kParts == 2 ? Ops::broadcast(from + kParts - 1) : Vector{}};
  }
  void store_first(Unit* to) const {
    to[0] = re[0];
    if constexpr (kParts == 2) to[1] = im[0];
  }

  Number conjugate() const { return {re, -im}; }
  Number scaled(Vector factor) const { return {re * factor, im * factor}; }
  Vector squared_norm() const { return kParts == 2 ? re * re + im * im : re * re; }
  // The size by which LAPACK chooses pivots.
  Vector magnitude() const { return kParts == 2 ? absolute(re) + absolute(im) : absolute(re); }

  Number operator-() const { return {-re, -im}; }
  Number operator+(Number y) const { return {re + y.re, im + y.im}; }
  Number operator*(Number y) const {
    if constexpr (kParts == 1) return {re * y.re};
    return {re * y.re - im * y.im, re * y.im + im * y.re};
  }
  Number minus_product(Number x, Number y) const {
    if constexpr (kParts == 1) return {re - x.re * y.re};
    return {re - x.re * y.re + x.im * y.im, im - x.re * y.im - x.im * y.re};
  }

  // Returns a power of two that brings a magnitude close to 1, and so scales without rounding. It
  // leaves 1 itself as it is, so that dividing a subnormal number by 1 does not round it.
  static Vector normalizer(Vector magnitude) {
    constexpr int kMantissa = sizeof(Unit) == 4 ? 23 : 52;
    const auto infinity = (Integers)(Vector{} + static_cast<Unit>(__builtin_inf()));
    const Integers least = (Integers{} + 1) << kMantissa;
    const Integers just_below = (Integers)larger((Vector)least, magnitude) - 1;
    const Integers bits = infinity - 2 * least - (just_below & infinity);
    return (Vector)(bits > least ? bits : least);
  }
  Vector normalizer() const {
    return normalizer(kParts == 2 ? larger(absolute(re), absolute(im)) : absolute(re));
  }
};

// Dividing by x is multiplying by `scale` and then by `reciprocal`. A plain reciprocal would
// overflow for a tiny x, and for a complex x beyond the square root of the range.
template <class N>
struct Divisor {
  typename N::Vector scale;
  N reciprocal;

  N divide(N x) const { return x.scaled(scale) * reciprocal; }
};

template <class Ops, int kParts>
Divisor<Number<Ops, kParts>> divisor_of(Number<Ops, kParts> x) {
  using N = Number<Ops, kParts>;
  const auto scale = x.normalizer();
  const N near_one = x.scaled(scale);
  if constexpr (kParts == 1) return {scale, {1 / near_one.re}};
  return {scale, near_one.conjugate().scaled(1 / near_one.squared_norm())};
}

// This ends in a true division, which is slower but leaves an exact quotient exact: 49 times the
// reciprocal of 49 is less than 1. The first step only makes a complex divisor real.
template <class N>
struct ExactDivisor {
  Divisor<N> first_step;
  typename N::Vector denominator;

  N divide(N x) const {
    const N numerator = first_step.divide(x);
    return {numerator.re / denominator, numerator.im / denominator};
  }
};

template <class Ops, int kParts>
ExactDivisor<Number<Ops, kParts>> exact_divisor_of(Number<Ops, kParts> x) {
  using N = Number<Ops, kParts>;
  if constexpr (kParts == 1) return {{N::one().re, N::one()}, x.re};
  const auto is_real = x.im == 0;
  const auto scale = is_real ? N::one().re : x.normalizer();
  const N near_one = x.scaled(scale);
  return {{scale, N::select(is_real, N::one(), near_one.conjugate())},
          is_real ? x.re : near_one.squared_norm()};
}

// The reflector I - tau v v', whose adjoint turns a column (alpha, x) into (beta, 0). The vector v
// is (1, x divided by `divisor`).
template <class N>
struct Reflector {
  N beta;
  N tau;
  Divisor<N> divisor;
};

// `largest` is the largest magnitude in x. `sum_of_squares(scale)` returns that of x times `scale`,
// which is chosen so that the sum can neither overflow nor vanish.
template <class Ops, int kParts, class SumOfSquares>
Reflector<Number<Ops, kParts>> reflector_of(Number<Ops, kParts> alpha, typename Ops::Vector largest,
                                            const SumOfSquares& sum_of_squares) {
  using N = Number<Ops, kParts>;
  using Vector = typename N::Vector;
  using Integers = typename N::Integers;
  const Vector scale = N::normalizer(N::larger(largest, alpha.magnitude()));
  const Vector squares = sum_of_squares(scale);
  const N head = alpha.scaled(scale);
  const Vector norm = Ops::square_root(head.squared_norm() + squares);
  const auto beta = (Vector)((Integers)norm | (~(Integers)head.re & (Integers)-Vector{}));
  const N gap{head.re - beta, head.im};
  const N reciprocal = kParts == 1 ? N{1 / gap.re} : gap.conjugate().scaled(1 / gap.squared_norm());
  // As in LAPACK, a column that is already real and reduced is left as it is.
  const Integers is_reduced = (largest == 0) & (squares == 0) & (alpha.im == 0);
  return {N::select(is_reduced, alpha, {beta / scale}),
          N::select(is_reduced, {}, {-gap.re / beta, -gap.im / beta}),
          {scale, N::select(is_reduced, {}, reciprocal)}};
}

// Arithmetic on a vector of consecutive elements of a matrix, in which the two parts of a complex
// number are neighbours. Each factor is one number, in all lanes.
template <class Ops, int kParts>
struct Elements {
  using N = Number<Ops, kParts>;
  using Vector = typename Ops::Vector;
  static constexpr int kCount = Ops::kLanes / kParts;

  static typename N::Integers lane_numbers() {
    typename N::Integers numbers{};
    SFC_UNROLLED_FOR (int lane = 0; lane < Ops::kLanes; ++lane) numbers[lane] = lane;
    return numbers;
  }

  // Multiplying by these signs conjugates.
  static Vector conjugator() {
    return (lane_numbers() & (kParts - 1)) ? Vector{} - 1 : Vector{} + 1;
  }
  static Vector times_i(Vector x) { return exchanged<1>(x) * -conjugator(); }

  static Vector times(Vector x, N factor) {
    return kParts == 2 ? x * factor.re + times_i(x) * factor.im : x * factor.re;
  }
  static Vector minus_product(Vector y, Vector x, N factor) {
    return kParts == 2 ? y - x * factor.re - times_i(x) * factor.im : y - x * factor.re;
  }
  static Vector divided(Vector x, const Divisor<N>& by) {
    return times(x * by.scale, by.reciprocal);
  }
  // Both lanes of a complex number get its magnitude.
  static Vector magnitudes(Vector x) {
    return kParts == 2 ? N::absolute(x) + exchanged<1>(N::absolute(x)) : N::absolute(x);
  }

  static Vector sum(Vector x) {
    return reduced(x, [](Vector a, Vector b) { return a + b; });
  }
  static N sum(N x) { return {sum(x.re), kParts == 2 ? sum(x.im) : Vector{}}; }
  static Vector maximum(Vector x) {
    return reduced(x, [](Vector a, Vector b) { return N::larger(a, b); });
  }
};

// Loads the first `lanes`, and fills the others with a quiet NaN, on which arithmetic raises no
// flag.
template <class Ops>
[[gnu::always_inline]] inline auto load_beside_nan(const typename Ops::Unit* from, int lanes) {
  using N = Number<Ops, 1>;
  if constexpr (requires { Ops::load_over; }) {
    return Ops::load_over((typename N::Vector) ~typename N::Integers{}, from, Ops::mask(lanes));
  } else {
    const auto padding = Elements<Ops, 1>::lane_numbers() >= lanes;
    return (typename N::Vector)((typename N::Integers)Ops::load(from, Ops::mask(lanes)) | padding);
  }
}

}  // namespace
}  // namespace sfc
