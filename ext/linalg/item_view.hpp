// Reading single elements of a solver's working matrices.
#pragma once

#include <cmath>

#include "core/scalars.hpp"

namespace sfc::linalg {

// One item of a working matrix, whose layout `Solver::width` describes, in double precision.
template <class T>
class ItemView {
 public:
  using Real = decltype(std::abs(T{}));
  using Wide = std::conditional_t<kIsComplex<T>, std::complex<double>, double>;

  ItemView(const Matrix& matrix, Index width, Index lane)
      : matrix_(matrix), width_(width), lane_(lane) {}

  Wide operator()(Index row, Index col) const {
    const Real* const parts = &element<Real>(matrix_, row, col) + lane_;
    if constexpr (kIsComplex<T>) return {parts[0], parts[width_]};
    return parts[0];
  }

 private:
  Matrix matrix_;
  Index width_;
  Index lane_;
};

// For a matrix of a single item, in any of the four types.
inline std::complex<double> diagonal_entry(const Matrix& matrix, Index k) {
  return with_scalar(matrix.type,
                     [&]<class T>(T) -> std::complex<double> { return element<T>(matrix, k, k); });
}

// The size by which LAPACK chooses pivots.
template <class T>
double magnitude_of(T x) {
  return kIsComplex<T> ? std::abs(std::real(x)) + std::abs(std::imag(x)) : std::abs(std::real(x));
}

template <class T>
bool is_finite(T x) {
  return std::isfinite(std::real(x)) && std::isfinite(std::imag(x));
}

}  // namespace sfc::linalg
