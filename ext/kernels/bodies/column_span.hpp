// Level 1 of BLAS, on the same stretch of whole vectors in padded columns.
#pragma once

#include "kernels/bodies/number.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts>
struct ColumnSpan {
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using E = Elements<Ops, kParts>;

  Index begin;  // These count real numbers.
  Index end;

  // Sets each vector of y to `value(i)`, where i is its place.
  template <class Value>
  [[gnu::always_inline]] void assign(Unit* y, const Value& value) const {
    for (Index i = begin, last = end; i < last; i += Ops::kLanes) Ops::store(y + i, value(i));
  }

  void clear(Unit* y) const {
    assign(y, [](Index /*i*/) { return Vector{}; });
  }
  void copy(const Unit* x, Unit* y) const {
    assign(y, [=](Index i) { return Ops::load(x + i); });
  }
  void scale(Unit* y, N factor) const {
    assign(y, [=](Index i) { return E::times(Ops::load(y + i), factor); });
  }
  void add(const Unit* x, Unit* y) const {
    assign(y, [=](Index i) { return Ops::load(y + i) + Ops::load(x + i); });
  }
  void subtract(const Unit* x, N factor, Unit* y) const {
    assign(y,
           [=](Index i) { return E::minus_product(Ops::load(y + i), Ops::load(x + i), factor); });
  }

  // Zeroes the elements before this one.
  void clear_before(Index element, Unit* y) const {
    auto lanes_left = static_cast<int>(element * kParts - begin);
    for (Index i = begin; lanes_left > 0 && i < end; i += Ops::kLanes, lanes_left -= Ops::kLanes)
      Ops::store(y + i, E::lane_numbers() < lanes_left ? Vector{} : Ops::load(y + i));
  }

  // Returns x' y.
  N dot(const Unit* x, const Unit* y) const {
    N sum;
    for (Index i = begin; i < end; i += Ops::kLanes) {
      sum.re += Ops::load(x + i) * Ops::load(y + i);
      sum.im += E::times_i(Ops::load(x + i)) * Ops::load(y + i);
    }
    return E::sum(sum);
  }

  // Turns the elements of x from `head` on into the vector of their reflector, and the others into
  // zeros.
  Reflector<N> make_reflector(Unit* x, Index head) const {
    const N alpha = N::broadcast(x + head * kParts);
    clear_before(head + 1, x);
    Vector largest{};
    for (Index i = begin; i < end; i += Ops::kLanes)
      largest = N::larger(largest, E::magnitudes(Ops::load(x + i)));
    const Reflector<N> reflector = reflector_of(alpha, E::maximum(largest), [&](Vector scale) {
      Vector sum{};
      for (Index i = begin; i < end; i += Ops::kLanes) {
        const Vector scaled = Ops::load(x + i) * scale;
        sum += scaled * scaled;
      }
      return E::sum(sum);
    });
    assign(x, [&](Index i) { return E::divided(Ops::load(x + i), reflector.divisor); });
    N::one().store_first(x + head * kParts);
    return reflector;
  }

  // Returns the largest magnitude among `count` real numbers, or a NaN if there is one.
  static double largest(const void* padded_column, Index count) {
    typename N::Integers bits{};
    const auto larger = [](auto x, auto y) { return x > y ? x : y; };
    for (Index i = 0; i < count; i += Ops::kLanes) {
      const Vector x = Ops::load(static_cast<const Unit*>(padded_column) + i);
      bits = larger(bits, (typename N::Integers)N::absolute(x));
    }
    return ((Vector)reduced(bits, larger))[0];
  }
};

}  // namespace
}  // namespace sfc
