// Working copies of matrices, in scratch memory.
#pragma once

#include <array>
#include <new>

#include "kernels/leaves.hpp"
#include "runtime/scratch.hpp"

namespace sfc {

// A routine takes its buffers before it writes anything, so after this its operands are intact.
struct NoBuffer : std::bad_alloc {};

// Each buffer has arbitrary contents, and lasts until `clear` or the end of this object.
class Buffers {
 public:
  char* allocate(Index bytes);  // throws NoBuffer
  Matrix row_major(Index rows, Index cols, Type type);
  Matrix column_major(Index rows, Index cols, Type type) {
    return row_major(cols, rows, type).transposed();
  }
  Matrix padded(Index rows, Index cols, Type type);  // with its padding zeroed; see leaves.hpp

  // Afterwards, the same sequence of requests gets the same memory again.
  void clear() { used_ = 0, large_count_ = 0; }

 private:
  Scratch small_;  // shared by all buffers that fit in it
  Index used_ = 0;
  std::array<Scratch, 8> large_;
  int large_count_ = 0;
};

// Zeroes the padding of a padded matrix of `rows` rows, and the last few of those. So call it
// before filling.
void zero_padding(const Matrix& matrix, Index rows, Index cols);

}  // namespace sfc
