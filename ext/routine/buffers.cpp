#include "routine/buffers.hpp"

#include <cstring>

namespace sfc {
namespace {

// An odd number of cache lines, so that consecutive lines of a matrix fall in different cache sets.
Index padded_line_bytes(Index elements, Type type) {
  return (ceil_div(elements * size_of(type), kColumnAlignment) | 1) * kColumnAlignment;
}

}  // namespace

char* Buffers::allocate(Index bytes) {
  try {
    if (used_ + bytes > kHugePage) return large_.at(large_count_++).reserve(bytes);
    return small_.reserve(kHugePage) +
           std::exchange(used_, used_ + round_up(bytes, kColumnAlignment));
  } catch (const std::bad_alloc&) {
    throw NoBuffer();
  }
}

Matrix Buffers::row_major(Index rows, Index cols, Type type) {
  const Index bytes = cols * size_of(type);
  const Index stride = bytes < kColumnAlignment ? bytes : padded_line_bytes(cols, type);
  return {allocate(rows * stride), stride, size_of(type), type};
}

Matrix Buffers::padded(Index rows, Index cols, Type type) {
  const Index stride = padded_line_bytes(rows, type);
  const Matrix matrix{allocate(cols * stride), size_of(type), stride, type};
  zero_padding(matrix, rows, cols);
  return matrix;
}

void zero_padding(const Matrix& matrix, Index rows, Index cols) {
  const Index last_line = (rows * matrix.row_stride - 1) / kColumnAlignment * kColumnAlignment;
  for (Index col = 0; col < cols; ++col)
    std::memset(matrix.at(0, col).data + last_line, 0, kColumnAlignment);
}

}  // namespace sfc
