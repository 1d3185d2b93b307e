#include "elements/finish.hpp"

#include <algorithm>
#include <cstring>

namespace sfc {
namespace {

constexpr Index kBufferBytes = Index{12} << 10;  // two of these and the accumulators must fit in L1

// Calls `visit(rows, cols)` on pieces that fit a buffer.
template <class Visit>
void for_each_piece(Index rows, Index cols, Type type, const Visit& visit) {
  if (rows * cols * size_of(type) <= kBufferBytes) return visit(Range{0, rows}, Range{0, cols});
  const Index width = std::min(cols, 1024 / size_of(type));
  const Index height = kBufferBytes / (width * size_of(type));
  for (Index row = 0; row < rows; row += height) {
    for (Index col = 0; col < cols; col += width) {
      visit(Range{row, std::min(row + height, rows)}, Range{col, std::min(col + width, cols)});
    }
  }
}

// The same for a block of C from `row` and `col` on, leaving out a triangle that must be kept.
template <class Visit>
void for_each_piece_of_c(const Product& product, Index row, Index col, Index rows, Index cols,
                         Type type, const Visit& visit) {
  if (product.other_triangle != OtherTriangle::kept ||
      !leaves(product.computed, {row, row + rows}, {col, col + cols}))
    return for_each_piece(rows, cols, type, visit);
  const Range diagonals = diagonals_of(product.computed);
  const Index longest = kBufferBytes / size_of(type);
  for (Index i = 0; i < rows; ++i) {
    const Index end = std::min(row + i + diagonals.end - col, cols);
    for (Index j = std::max<Index>(row + i + diagonals.begin - col, 0); j < end; j += longest)
      visit(Range{i, i + 1}, Range{j, std::min(j + longest, end)});
  }
}

Block dense(char* buffer, Range rows, Range cols, Type type) {
  return {buffer, cols.size() * size_of(type), rows.size(), cols.size(), type};
}

Block block_of(const Block& block, Range rows, Range cols) {
  return {block.matrix().at(rows.begin, cols.begin).data, block.row_stride, rows.size(),
          cols.size(), block.type};
}

void apply_epilogue(const Product& product, Index row, Index col, const Block& values) {
  if (product.bias.data != nullptr) accumulate(values, 1, product.bias.at(row, col), 1);
  if (product.activation != Activation::none) elements().activate(values, product.activation);
}

// `values` must hold alpha A B, and fit in a buffer.
void store(const Product& product, Index row, Index col, const Block& values) {
  if (product.beta != 0.0) accumulate(values, 1, product.c.at(row, col), product.beta);
  apply_epilogue(product, row, col, values);
  elements().convert(values.matrix(), product.c.at(row, col), values.rows, values.cols);
}

// Whether alpha times accumulators of this type can be added to C in one pass.
bool adds_to_c(const Product& product, Type type) {
  return product.c.type == type && !is_integer(type) && product.c.col_stride == size_of(type) &&
         is_aligned(product.c) && product.alpha.imag() == 0 && product.beta.imag() == 0 &&
         product.bias.data == nullptr && product.activation == Activation::none;
}

Type value_type(const Product& product, Type accumulators) {
  if (!is_complex(product.c.type)) return accumulators;
  return part_type(accumulators) == Type::f32 ? Type::c64 : Type::c128;
}

}  // namespace

void accumulate(const Block& values, double kept, const Matrix& addend,
                std::complex<double> factor) {
  if (addend.type == values.type && addend.col_stride == size_of(addend.type) &&
      is_aligned(addend) && factor.imag() == 0) {
    return elements().add(values, kept,
                          {addend.data, addend.row_stride, values.rows, values.cols, values.type},
                          factor.real());
  }
  for_each_piece(values.rows, values.cols, values.type, [&](Range rows, Range cols) {
    alignas(64) char buffer[kBufferBytes];
    Block converted = dense(buffer, addend.row_stride == 0 ? Range{0, 1} : rows, cols, values.type);
    elements().convert(addend.at(rows.begin, cols.begin), converted.matrix(), converted.rows,
                       converted.cols);
    if (factor.imag() != 0) elements().scale(converted, factor.real(), factor.imag());
    if (addend.row_stride == 0) converted.row_stride = 0;
    elements().add(block_of(values, rows, cols), kept, converted,
                   factor.imag() != 0 ? 1 : factor.real());
  });
}

void finish(const Product& product, Index row, Index col, const Block& accumulators) {
  const Index a_parts = parts_of(product.a.type) / parts_of(accumulators.type);
  const Index b_parts = parts_of(product.b.type) / parts_of(accumulators.type);
  const Type type = value_type(product, accumulators.type);
  const bool is_direct = adds_to_c(product, accumulators.type);
  for_each_piece_of_c(
      product, row / a_parts, col / b_parts, accumulators.rows / a_parts,
      accumulators.cols / b_parts, type, [&](Range rows, Range cols) {
        alignas(64) char buffer[kBufferBytes];
        const Block piece = block_of(accumulators, {rows.begin * a_parts, rows.end * a_parts},
                                     {cols.begin * b_parts, cols.end * b_parts});
        if (is_direct) {
          const Block c{product.c.at(row + rows.begin, col + cols.begin).data, product.c.row_stride,
                        piece.rows, piece.cols, type};
          return elements().add(c, product.beta.real(), piece, product.alpha.real());
        }
        const Block values = type != accumulators.type ? dense(buffer, rows, cols, type) : piece;
        if (type != accumulators.type) elements().combine(piece, product.a, product.b, values);
        if (product.alpha != 1.0)
          elements().scale(values, product.alpha.real(), product.alpha.imag());
        store(product, row / a_parts + rows.begin, col / b_parts + cols.begin, values);
      });
}

void finish_in_place(const Product& product, Index row, Index col, const Block& accumulators) {
  if (product.bias.data == nullptr && product.activation == Activation::none) return;
  for_each_piece(accumulators.rows, accumulators.cols, accumulators.type,
                 [&](Range rows, Range cols) {
                   apply_epilogue(product, row + rows.begin, col + cols.begin,
                                  block_of(accumulators, rows, cols));
                 });
}

void finish_without_product(const Product& product, Range band) {
  const Type type =
      value_type(product, accumulator_type({product.a.type, product.b.type, product.c.type}));
  for_each_piece_of_c(product, band.begin, 0, band.size(), product.n, type,
                      [&](Range rows, Range cols) {
                        alignas(64) char buffer[kBufferBytes];
                        const Block zeros = dense(buffer, rows, cols, type);
                        std::memset(buffer, 0, zeros.rows * zeros.row_stride);
                        store(product, band.begin + rows.begin, cols.begin, zeros);
                      });
}

void mirror(const Matrix& c, Range rows) {
  for (Index col = 0; col < rows.begin; col += kMirrorBand) {
    elements().convert(c.transposed().at(rows.begin, col), c.at(rows.begin, col), rows.size(),
                       kMirrorBand);
  }
  for (Index row = rows.begin + 1; row < rows.end; ++row) {
    elements().convert(c.transposed().at(row, rows.begin), c.at(row, rows.begin), 1,
                       row - rows.begin);
  }
}

}  // namespace sfc
