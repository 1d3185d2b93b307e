#include <cstdlib>
#include <span>

#include "operands/operand.hpp"

namespace sfc {
namespace {

bool is_gram_matrix(const Product& product) {
  return product.a.data == product.b.data && product.m == product.n && product.m > 1 &&
         product.a.type == product.b.type && product.a.row_stride == product.b.col_stride &&
         product.a.col_stride == product.b.row_stride && product.a.swapped == product.b.swapped &&
         product.a.conjugate == product.b.conjugate && product.a_source == nullptr &&
         product.b_source == nullptr && product.beta == 0.0 && product.bias.data == nullptr &&
         product.activation == Activation::none && product.computed == Triangle::both;
}

}  // namespace

Shape shape_of(const Product& product, const Batch& batch) {
  const Matrix& c = product.c;
  Shape shape{product.m,
              product.n,
              product.k,
              1,
              Operand::left(product).storage(),
              Operand::right(product).storage(),
              c.type};
  // A vector is both a row and a column, and counts as whichever of them is contiguous.
  const bool is_vector = product.m == 1 || product.n == 1;
  shape.c_by_rows = is_vector ? product.m == 1 : std::abs(c.col_stride) <= std::abs(c.row_stride);
  const bool contiguous = (product.m == 1 && product.n == 1) ||
                          (shape.c_by_rows ? c.col_stride : c.row_stride) == size_of(c.type);
  shape.c_can_accumulate =
      contiguous && is_aligned(c) && product.alpha.imag() == 0 && product.beta.imag() == 0;
  if (product.sink != nullptr) {
    shape.has_sink = shape.c_by_rows = true;
    shape.c_can_accumulate = false;
  }
  // With a short K the full product is exactly symmetric anyway, since every element adds its terms
  // in the same order.
  bool is_gram = (product.k >= kOrderedDepth || is_complex(c.type)) && is_gram_matrix(product);

  for (const Batch::Axis& axis : std::span(batch.axes, batch.rank)) {
    shape.batch *= axis.size;
    is_gram &= axis.a_stride == axis.b_stride;
    shape.c_can_accumulate &= axis.c_stride % size_of(c.type) == 0;
    if (axis.a_stride % size_of(product.a.type) != 0)
      shape.a.depth_adjacent = shape.a.lines_adjacent = false;
    if (axis.b_stride % size_of(product.b.type) != 0)
      shape.b.depth_adjacent = shape.b.lines_adjacent = false;
  }
  shape.computed = is_gram ? Triangle::upper : product.computed;
  shape.other_triangle = is_gram ? OtherTriangle::mirrored : product.other_triangle;
  return shape;
}

}  // namespace sfc
