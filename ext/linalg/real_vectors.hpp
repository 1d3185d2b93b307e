// Small operations on contiguous real numbers.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/types.hpp"

namespace sfc::linalg {

// Calls `visit` with a value of the real type that this one is made of.
template <class Visit>
auto with_real(Type type, const Visit& visit) {
  return part_type(type) == Type::f32 ? visit(float{}) : visit(double{});
}

template <class Real>
constexpr Real kUnitRoundoff = std::numeric_limits<Real>::epsilon() / 2;

template <class Real>
Real largest_of(const Real* values, Index count, Real at_least = 0) {
  for (Index i = 0; i < count; ++i) at_least = std::max(at_least, std::abs(values[i]));
  return at_least;
}

template <class Real>
void multiply_each(Real* values, Index count, Real factor) {
  for (Index i = 0; i < count; ++i) values[i] *= factor;
}

// The squares must be within the range of double precision.
template <class Real>
Real norm_of(const Real* x, Index count) {
  double sums[4] = {};
  Index i = 0;
  for (; i + 4 <= count; i += 4) {
    for (int u = 0; u < 4; ++u) sums[u] += double{x[i + u]} * x[i + u];
  }
  for (; i < count; ++i) sums[0] += double{x[i]} * x[i];
  return static_cast<Real>(std::sqrt(sums[0] + sums[1] + sums[2] + sums[3]));
}

}  // namespace sfc::linalg
