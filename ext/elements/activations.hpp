// The activations, as scalar code that the compiler vectorises.
#pragma once

#include "core/exponential.hpp"
#include "elements/elements.hpp"

namespace sfc {
namespace {

// P(Z > z) is t exp(-z^2 / 2) p(t) with t = 1 / (1 + z / 4). p is a least-squares fit on
// 0 <= z <= 15, with a relative error below 1e-7.
inline float gelu(float x) {
  const float z = __builtin_fabsf(x) > 15.0F ? 15.0F : __builtin_fabsf(x);
  const float t = 1.0F / multiply_and_add(z, 0.25F, 1.0F);
  const float fit =
      polynomial(t, 0.0250844778F, -0.149561083F, 0.289091438F, -0.197342473F, 0.195626145F,
                 0.0356808665F, 0.103002769F, 0.0986272233F, 0.0997906078F);
  const float tail = t * fit * exp_of_negative(-0.5F * z * z);
  return x * (x < 0 ? tail : 1.0F - tail);
}

inline double gelu(double x) { return 0.5 * x * __builtin_erfc(-0.70710678118654752440 * x); }

inline float decay_of(float y) { return exp_of_negative(-__builtin_fabsf(y)); }
inline double decay_of(double y) { return __builtin_exp(-__builtin_fabs(y)); }

// Returns x times the sigmoid of y, which has the sign of x.
template <class T>
T gated(T x, T y) {
  const T decay = decay_of(y);
  return x * (x < 0 ? decay : T{1}) / (1 + decay);
}

// This is the usual form, since (1 + tanh(u)) / 2 is the sigmoid of 2 u.
template <class T>
T gelu_by_tanh(T x) {
  constexpr double kSlope = 1.5957691216057308;  // 2 sqrt(2 / pi)
  return gated(x, x * (static_cast<T>(kSlope) + static_cast<T>(0.044715 * kSlope) * x * x));
}

template <class T>
void activate_as(const Block& values, Activation activation) {
  const auto apply = [&](const auto& function) {
    for (Index row = 0; row < values.rows; ++row) {
      T* const x = reinterpret_cast<T*>(values.data + row * values.row_stride);
      for (Index i = 0, count = values.cols; i < count; ++i) x[i] = function(x[i]);
    }
  };
  if (activation == Activation::relu) apply([](T x) { return x < 0 ? T{0} : x; });  // keeps NaN
  if (activation == Activation::gelu) apply([](T x) { return gelu(x); });
  if (activation == Activation::silu) apply([](T x) { return gated(x, x); });
  if (activation == Activation::gelu_by_tanh) apply([](T x) { return gelu_by_tanh(x); });
}

inline void activate(const Block& values, Activation activation) {
  (values.type == Type::f32 ? activate_as<float> : activate_as<double>)(values, activation);
}

}  // namespace
}  // namespace sfc
