#include "core/scalars.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/triangular.hpp"

namespace sfc::linalg {
namespace {

constexpr Index kCholeskyLeaf = 32;  // Zen 5

// Returns whether all pivots were positive, or NaN.
bool factor_lower(const Context& context, const Matrix& a, Index side, const Matrix& buffer) {
  if (side <= kCholeskyLeaf) {
    context.copy_to_panel(a, buffer, side, side);
    context.leaves().cholesky(buffer, side);
    context.copy(buffer, a, side, side);
    return with_scalar(a.type, [&]<class T>(T) {
      for (Index i = 0; i < side; ++i) {
        if (std::real(element<T>(buffer, i, i)) <= 0) return false;
      }
      return true;
    });
  }
  const Index top = first_half(side);
  const Index bottom = side - top;
  if (!factor_lower(context, a, top, buffer)) return false;
  // L21 = A21 inverse(L11'), which transposed is a solve with the conjugate of L11.
  const Matrix corner = a.at(top, 0);
  const Triangular first{a.only(Triangle::lower), top};
  apply_triangular(context, first.adjoint().transposed(), Apply::inverse, corner.transposed(),
                   bottom);
  context.multiply({.m = bottom,
                    .n = bottom,
                    .k = top,
                    .a = corner,
                    .b = corner.adjoint(),
                    .c = a.at(top, top).only(Triangle::lower),
                    .bias = {},
                    .alpha = -1,
                    .beta = 1,
                    .other_triangle = OtherTriangle::clobbered});
  return factor_lower(context, a.at(top, top), bottom, buffer);
}

}  // namespace

void factor_cholesky(const Context& context, const Matrix& a, Index side, Buffers& buffers) {
  const Index leaf = std::min(side, kCholeskyLeaf);
  factor_lower(context, a, side, buffers.panel(leaf, leaf, a.type));
}

}  // namespace sfc::linalg
