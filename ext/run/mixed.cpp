#include "run/mixed.hpp"

#include <cstring>
#include <span>

#include "elements/elements.hpp"

namespace sfc {
namespace {

// With more columns, twice the arithmetic costs more than the passes do. Zen 3.
constexpr Index kMostMixedCols = 16;

bool has_adjacent_parts(const Matrix& matrix, Index cols) {
  return (cols == 1 || matrix.col_stride == size_of(matrix.type)) && !matrix.conjugate;
}

Matrix parts_as_columns(const Matrix& matrix) {
  Matrix parts = matrix.part(0);
  parts.col_stride = size_of(parts.type);
  return parts;
}

// `sharers` is how many products of the stack have this B, or zero unless all do.
Product with_plain_b(Product p, Index sharers, Scratch& room) {
  if (is_complex(p.b.type)) {
    if (!has_adjacent_parts(p.b, p.n) || !has_adjacent_parts(p.c, p.n) || p.alpha.imag() != 0 ||
        p.beta.imag() != 0 || p.bias.data != nullptr)
      return p;
    p.b = parts_as_columns(p.b);
    p.c = parts_as_columns(p.c);
    p.n *= 2;
    return p;
  }
  const Type type =
      accumulator_type({p.a.type, p.b.type, p.c.type}) == Type::f32 ? Type::c64 : Type::c128;
  const Index bytes = p.k * p.n * size_of(type);
  if (p.m * sharers < 4 * p.n || bytes == 0 || bytes > kThreadScratchLimit) return p;
  const Matrix copy{room.reserve(bytes), p.n * size_of(type), size_of(type), type};
  std::memset(copy.data, 0, bytes);
  elements().convert(p.b, copy.part(0), p.k, p.n);
  p.b = copy;
  return p;
}

}  // namespace

Product unmixed(const Product& product, const Batch& batch, Scratch& room) {
  const bool transposes = product.m < product.n;
  const Product p = transposes ? product.transposed() : product;
  if (p.n > kMostMixedCols || p.a_source != nullptr || p.b_source != nullptr) return product;
  Index sharers = 1;
  for (const Batch::Axis& axis : std::span(batch.axes, batch.rank))
    sharers *= (transposes ? axis.a_stride : axis.b_stride) == 0 ? axis.size : 0;
  const Product plain = with_plain_b(p, sharers, room);
  return transposes ? plain.transposed() : plain;
}

}  // namespace sfc
