// A task's buffers. Each has a row for each head of each query, and the heads count fastest.
#pragma once

#include "kernels/softmax.hpp"
#include "runtime/scratch.hpp"

namespace sfc::attention {

inline Matrix row_major(void* data, Index stride, Type type) {
  return {static_cast<char*>(data), stride * size_of(type), size_of(type), type};
}

inline Matrix matrix_of(Floats rows) { return row_major(rows.data, rows.stride, Type::f32); }

inline Matrix allocate_rows(Arena& arena, Index rows, Index cols, Type type) {
  return row_major(arena.allocate(rows * cols * size_of(type)), cols, type);
}

// The rows are padded for the softmax.
inline Floats allocate_floats(Arena& arena, Index rows, Index cols) {
  const Index stride = round_up(cols, kSoftmaxStep);
  return {reinterpret_cast<float*>(allocate_rows(arena, rows, stride, Type::f32).data), stride};
}

inline Matrix rows_of_head(const Matrix& rows, Index head, Index group) {
  Matrix some = rows.at(head, 0);
  some.row_stride *= group;
  return some;
}

}  // namespace sfc::attention
