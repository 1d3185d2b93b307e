// The four types of BLAS as C++ types, for code that touches single elements.
#pragma once

#include <complex>
#include <type_traits>

#include "core/types.hpp"

namespace sfc {

template <class T>
constexpr bool kIsComplex = !std::is_arithmetic_v<T>;

// Calls `visit` with a value of the type, which is float32, float64 or a complex one.
template <class Visit>
auto with_scalar(Type type, const Visit& visit) {
  if (type == Type::f32) return visit(float{});
  if (type == Type::f64) return visit(double{});
  return type == Type::c64 ? visit(std::complex<float>{}) : visit(std::complex<double>{});
}

// A real type takes the real part.
template <class T>
T scalar_as(std::complex<double> value) {
  if constexpr (kIsComplex<T>) {
    return static_cast<T>(value);
  } else {
    return static_cast<T>(value.real());
  }
}

// The matrix must be aligned.
template <class T>
T& element(const Matrix& matrix, Index row, Index col) {
  return *reinterpret_cast<T*>(matrix.data + row * matrix.row_stride + col * matrix.col_stride);
}

}  // namespace sfc
