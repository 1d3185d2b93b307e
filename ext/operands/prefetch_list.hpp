// The memory that a thread needs next, for the kernel to prefetch.
#pragma once

#include <array>

#include "core/product.hpp"
#include "kernels/kernel.hpp"

namespace sfc {

class PrefetchList {
 public:
  // Prefetches are only hints, so a range that does not fit in the list is dropped.
  void add(const PrefetchRange& range) {
    if (range.runs <= 0 || range.run_bytes <= 0 || count_ == std::ssize(ranges_)) return;
    const bool is_one_run = range.stride == range.run_bytes;
    ranges_[count_++] =
        is_one_run ? PrefetchRange{range.data, range.runs * range.run_bytes, 0, 1} : range;
  }

  // Adds a matrix, unless its elements are too scattered for prefetching to help.
  void add(const Matrix& matrix, Index rows, Index cols) {
    const Index size = size_of(matrix.type);
    if (matrix.row_stride == size && (matrix.col_stride != size || cols == 1)) {
      add({matrix.data, rows * size, matrix.col_stride, cols});
    } else if (matrix.col_stride == size) {
      add({matrix.data, cols * size, matrix.row_stride, rows});
    }
  }

  // Adds those operands of a stack's next product that differ from this one's.
  void add_next_item(Product product, const Batch::Axis& axis) {
    advance(product, axis, 1);
    if (axis.b_stride != 0) add(product.b, product.k, product.n);
    if (axis.a_stride != 0) add(product.a, product.m, product.k);
  }

  void clear() { count_ = 0; }
  PrefetchRanges ranges() const { return {ranges_.data(), count_}; }

 private:
  std::array<PrefetchRange, 10> ranges_;
  Index count_ = 0;
};

}  // namespace sfc
