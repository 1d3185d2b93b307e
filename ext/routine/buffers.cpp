#include "routine/buffers.hpp"

#include <cstring>

namespace sfc {
namespace {

// An odd number of cache lines, so that consecutive lines of a matrix fall in different cache sets.
Index padded_line_bytes(Index elements, Type type) {
  return (ceil_div(elements * size_of(type), kPanelAlignment) | 1) * kPanelAlignment;
}

}  // namespace

char* Buffers::allocate(Index bytes) {
  if (used_ + bytes > kHugePage) return large_.at(large_count_++).reserve(bytes);
  return small_.reserve(kHugePage) + std::exchange(used_, used_ + round_up(bytes, kPanelAlignment));
}

Matrix Buffers::row_major(Index rows, Index cols, Type type) {
  const Index bytes = cols * size_of(type);
  const Index stride = bytes < kPanelAlignment ? bytes : padded_line_bytes(cols, type);
  return {allocate(rows * stride), stride, size_of(type), type};
}

Matrix Buffers::panel(Index rows, Index cols, Type type) {
  const Index stride = padded_line_bytes(rows, type);
  const Matrix panel{allocate(cols * stride), size_of(type), stride, type};
  pad_panel(panel, rows, cols);
  return panel;
}

void pad_panel(const Matrix& panel, Index rows, Index cols) {
  const Index last_line = (rows * panel.row_stride - 1) / kPanelAlignment * kPanelAlignment;
  for (Index col = 0; col < cols; ++col)
    std::memset(panel.at(0, col).data + last_line, 0, kPanelAlignment);
}

}  // namespace sfc
