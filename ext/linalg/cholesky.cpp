#include "linalg/factorisations.hpp"
#include "linalg/item_view.hpp"
#include "linalg/pivots.hpp"
#include "linalg/triangular.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

constexpr Index kCholeskyLeaf = 32;  // Zen 5

struct Cholesky {
  const Context& context;
  Matrix a;
  Matrix buffer;  // padded, for the leaves
  Matrix probe;
  OtherTriangle upper;
  OnDoubt on_doubt;

  // Factorises a block on the diagonal, which has already had the updates from the earlier ones.
  std::optional<Trouble> factor(Range lines) const {
    if (lines.size() <= kCholeskyLeaf) return factor_leaf(lines);
    const Range top{lines.begin, lines.begin + first_half(lines.size())};
    const Range bottom{top.end, lines.end};
    if (const auto trouble = factor(top)) return trouble;
    // L21 = A21 inverse(L11'), which transposed is a solve with the conjugate of L11.
    const Matrix corner = a.at(bottom.begin, top.begin);
    const Triangular first = Triangular{a, Triangle::lower, top.end}.block(top);
    apply_triangular(context, first.adjoint().transposed(), Apply::inverse, corner.transposed(),
                     bottom.size());
    context.multiply({.m = bottom.size(),
                      .n = bottom.size(),
                      .k = top.size(),
                      .a = corner,
                      .b = corner.adjoint(),
                      .c = a.at(bottom.begin, bottom.begin),
                      .bias = {},
                      .alpha = -1,
                      .beta = 1,
                      .computed = Triangle::lower,
                      .other_triangle = upper});
    return factor(bottom);
  }

  std::optional<Trouble> factor_leaf(Range lines) const {
    const Matrix block = a.at(lines.begin, lines.begin);
    copy_to_padded(context, block, buffer, lines.size(), lines.size());
    context.leaves().cholesky(buffer, lines.size());
    upper == OtherTriangle::kept
        ? copy_triangle(context, buffer, block, lines.size(), Triangle::lower)
        : copy_matrix(context, buffer, block, lines.size(), lines.size());
    if (on_doubt == OnDoubt::stop)
      return PivotCheck{Method::cholesky, a.transposed(), probe}.extend(context.leaves(), lines);
    for (Index k = lines.begin; k < lines.end; ++k) {
      if (!(diagonal_entry(a, k).real() > 0)) return Trouble{0, Trouble::Kind::bad_pivot, k};
    }
    return std::nullopt;
  }
};

}  // namespace

std::optional<Trouble> factor_cholesky(const Context& context, const Matrix& a, Index side,
                                       OtherTriangle upper, Buffers& buffers, OnDoubt on_doubt) {
  const Index leaf = std::min(side, kCholeskyLeaf);
  return Cholesky{
      context, a,       buffers.padded(leaf, leaf, a.type), buffers.row_major(side, 1, a.type),
      upper,   on_doubt}
      .factor({0, side});
}

}  // namespace sfc::linalg
