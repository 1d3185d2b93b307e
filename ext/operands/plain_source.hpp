// The sources for a matrix in memory, whose rows are the lines.
#pragma once

#include <bit>
#include <cstdlib>

#include "operands/source.hpp"

namespace sfc {

// What a small product needs of it is defined here, so that it compiles to a few instructions.
class PlainSource final : public Source {
 public:
  PlainSource(const Matrix& matrix, Index lines, Index depth)
      : matrix_(matrix),
        along_depth_(lines == 1 ||
                     (depth != 1 && std::abs(matrix.col_stride) <= std::abs(matrix.row_stride))) {
    // The stride of an axis of length 1 is arbitrary, so treat that axis as contiguous.
    if (lines == 1) matrix_.row_stride = size_of(matrix.type);
    if (depth == 1) matrix_.col_stride = size_of(matrix.type);
  }

  Storage storage() const override {
    const bool readable = is_aligned(matrix_);
    const Index size = size_of(matrix_.type);
    return {.along_depth = along_depth_,
            .depth_adjacent = readable && matrix_.col_stride == size,
            .lines_adjacent = readable && matrix_.row_stride == size};
  }

  Panel in_place(Index line, Index position, const Layout& layout) const override {
    const int shift = std::countr_zero(static_cast<unsigned>(size_of(matrix_.type)));
    const Index line_stride = matrix_.row_stride >> shift;
    return {matrix_.at(line, position).data, layout.width * line_stride, line_stride,
            layout.group * (matrix_.col_stride >> shift), false};
  }

  void fetch(Range lines, Range depth, const Matrix& to) const override;
  void list_prefetches(Range lines, Range depth, PrefetchList& ranges) const override;
  void pack(Range lines, Range depth, Index depth_step, const MicroPanels& to) const override;

 private:
  Matrix matrix_;
  bool along_depth_;
};

// Each row of a complex matrix is two lines here: its real parts, and then its imaginary parts.
class SplitSource final : public Source {
 public:
  explicit SplitSource(const Matrix& matrix) : matrix_(matrix) {}

  Storage storage() const override;
  void fetch(Range lines, Range depth, const Matrix& to) const override;
  void list_prefetches(Range lines, Range depth, PrefetchList& ranges) const override;

 private:
  Matrix matrix_;
};

}  // namespace sfc
