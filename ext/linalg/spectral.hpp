// Eigenvalues, the SVD and least squares of one matrix, by the steps of LAPACK's `syevd`, `gesdd`
// and `gelsd`, and so with their signs.
//
// A and B may have any layout, and are only read. A matrix for a result is aligned and contiguous
// in one direction, or has no data if it is not wanted. Values are real, with any stride.
//
// Each gives up on a matrix that is not finite, that needs scaling, or on which an iteration does
// not converge. LAPACK's own driver should then take the call.
#pragma once

#include <algorithm>
#include <optional>

#include "linalg/host_lapack.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// A V = V diag(values), from one triangle of A.
bool eigh(const Context& context, const HostLapack& host, const Matrix& a, Index side,
          Triangle stored, const Matrix& values, const Matrix& v);

// A = U diag(values) Vh. The longer of U and Vh has `long_vectors` vectors, which is either side of
// A.
struct SvdResults {
  Matrix u;
  Matrix values;
  Matrix vh;
  Index long_vectors;

  SvdResults transposed() const { return {vh.transposed(), values, u.transposed(), long_vectors}; }
};

// The signs depend on whether a QR factorisation comes first, so these are LAPACK's limits.
constexpr bool starts_with_qr(Type type, Index rows, Index cols) {
  const Index side = std::min(rows, cols);
  return std::max(rows, cols) >= (is_complex(type) ? side * 17 / 9 : side * 11 / 6);
}

bool svd(const Context& context, const HostLapack& host, const Matrix& a, Index rows, Index cols,
         const SvdResults& results);

// The X of least norm among those that bring A X closest to B.
struct LeastSquares {
  Matrix a;
  Matrix b;
  Index rows;
  Index cols;
  Index sides;
  double rcond;  // Singular values up to this share of the largest count as zero.
  Matrix x;
  Matrix values;
  Matrix residuals;  // For a tall A, a real row gets the norms of what no X can fit.
};

// Returns the rank.
std::optional<Index> lstsq(const Context& context, const HostLapack& host,
                           const LeastSquares& problem);

// Roughly the time of any of these, in multiply-adds at a product's rate.
double multiply_adds_of_spectrum(Index rows, Index cols, Index vectors_or_sides);

}  // namespace sfc::linalg
