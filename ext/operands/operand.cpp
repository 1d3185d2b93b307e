#include "operands/operand.hpp"

#include <bit>
#include <cstdlib>

#include "elements/elements.hpp"
#include "elements/symmetric.hpp"
#include "operands/packed_matrix.hpp"

namespace sfc {

Operand Operand::left(const Product& p, const StrassenTerms* strassen) {
  return {p.a, p.m, p.k, p.packed_a, strassen != nullptr ? &strassen->a : nullptr};
}

Operand Operand::right(const Product& p, const StrassenTerms* strassen) {
  return {p.b.transposed(), p.n, p.k, p.packed_b, strassen != nullptr ? &strassen->b : nullptr};
}

Operand::Operand(const Matrix& matrix, Index lines, Index depth, const PackedMatrix* packed,
                 const MatrixSum* terms)
    : matrix_(matrix), lines_(lines), depth_(depth), terms_(terms) {
  if (packed != nullptr) packed_ = packed->micro_panels();
  // The stride of an axis of length 1 is arbitrary, so treat that axis as contiguous.
  if (lines == 1) matrix_.row_stride = size_of(matrix.type);
  if (depth == 1) matrix_.col_stride = size_of(matrix.type);
}

Operand Operand::seen_as(const Layout& layout) const {
  if (lines_in(matrix_.type, layout.type) == 1) return *this;
  Operand split = *this;
  split.lines_ *= 2;
  split.packed_ = packed_.split();
  split.has_two_lines_a_row_ = matrix_.row_stride != size_of(matrix_.type);
  if (!split.has_two_lines_a_row_) {
    split.matrix_ = matrix_.part(0);
    split.matrix_.row_stride /= 2;
  }
  return split;
}

bool Operand::along_depth() const {
  if (packed() != nullptr) return false;
  if (lines_ == 1 || depth_ == 1) return lines_ == 1;
  return std::abs(matrix_.col_stride) <= std::abs(matrix_.row_stride);
}

Storage Operand::storage() const {
  if (packed() != nullptr)
    return {.type = matrix_.type,
            .along_depth = false,
            .packed = true,
            .layout = packed_.layout,
            .packed_depth = packed_.depth};
  if (matrix_.triangle != Triangle::none)
    return {.type = matrix_.type, .along_depth = along_depth(), .symmetric = true};
  const bool readable = is_aligned(matrix_);
  const Index size = size_of(matrix_.type);
  return {matrix_.type, along_depth(), readable && matrix_.col_stride == size,
          readable && matrix_.row_stride == size};
}

Panel Operand::in_place(Index line, Index position, const Layout& layout) const {
  if (packed() != nullptr) return packed_.panel(line, position);
  const int shift = std::countr_zero(static_cast<unsigned>(size_of(matrix_.type)));
  const Index line_stride = matrix_.row_stride >> shift;
  return {matrix_.at(line, position).data, layout.width * line_stride, line_stride,
          matrix_.col_stride >> shift, false};
}

void Operand::list_prefetches(Range lines, Range depth, PrefetchList& ranges) const {
  if (packed() != nullptr) {
    const Index line = lines.begin / packed_.layout.width * packed_.layout.width;
    const Index position = depth.begin / packed_.layout.group * packed_.layout.group;
    return ranges.add(packed_.from(line, position).range(lines.end - line, depth.end - position));
  }
  if (terms_ != nullptr) return terms_->list_prefetches(lines, depth, ranges);
  if (!touches(matrix_.triangle, lines, depth))
    return ranges.add(matrix_.at(depth.begin, lines.begin), depth.size(), lines.size());
  const int halving = has_two_lines_a_row_ ? 1 : 0;
  ranges.add(matrix_.at(lines.begin >> halving, depth.begin), (lines.size() + halving) >> halving,
             depth.size());
}

void Operand::fetch(Range lines, Range depth, const Matrix& to) const {
  if (packed() != nullptr) return packed_.fetch(lines, depth, to);
  if (terms_ != nullptr) return terms_->gather(lines, depth, to);
  if (!has_two_lines_a_row_) return expand(matrix_, lines, depth, to);
  for (Index line = lines.begin; line < lines.end && line < lines.begin + 2; ++line) {
    Matrix alternate_rows = to.at(line - lines.begin, 0);
    alternate_rows.row_stride *= 2;
    elements().convert(matrix_.at(line / 2, depth.begin).part(line % 2), alternate_rows,
                       ceil_div(lines.end - line, 2), depth.size());
  }
}

}  // namespace sfc
