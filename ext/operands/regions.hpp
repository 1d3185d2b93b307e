// The memory that a thread needs next, for the kernel to prefetch.
#pragma once

#include <array>

#include "core/product.hpp"
#include "kernels/kernel.hpp"

namespace sfc {

class Regions {
 public:
  // They are only hints, so those that do not fit are dropped.
  void add(const Region& region) {
    if (region.runs <= 0 || region.run_bytes <= 0 || count_ == std::ssize(regions_)) return;
    const bool is_one_run = region.stride == region.run_bytes;
    regions_[count_++] =
        is_one_run ? Region{region.data, region.runs * region.run_bytes, 0, 1} : region;
  }

  // Unless the elements are too scattered for prefetching to help.
  void add(const Matrix& matrix, Index rows, Index cols) {
    const Index size = size_of(matrix.type);
    if (matrix.row_stride == size && (matrix.col_stride != size || cols == 1)) {
      add({matrix.data, rows * size, matrix.col_stride, cols});
    } else if (matrix.col_stride == size) {
      add({matrix.data, cols * size, matrix.row_stride, rows});
    }
  }

  void clear() { count_ = 0; }
  Upcoming upcoming() const { return {regions_.data(), count_}; }

 private:
  std::array<Region, 10> regions_;
  Index count_ = 0;
};

}  // namespace sfc
