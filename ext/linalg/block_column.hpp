// Lends the leaves of LU and QR one block column at a time, in the layout that they need.
#pragma once

#include "linalg/factorisations.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {

class BlockColumn {
 public:
  // `rows` and `cols` are those of the largest block column.
  BlockColumn(Storage storage, Index rows, Index cols, Type type, Buffers& buffers)
      : buffer_(storage == Storage::padded ? Matrix() : buffers.padded(rows, cols, type)) {}

  // Calls `work(padded)`, for a block that ends with the matrix's last row.
  template <class Work>
  void edit(const Context& context, const Matrix& block, Index rows, Index cols,
            const Work& work) const {
    if (buffer_.data == nullptr) return work(block);
    copy_to_padded(context, block, buffer_, rows, cols);
    work(buffer_);
    copy_matrix(context, buffer_, block, rows, cols);
  }

 private:
  Matrix buffer_;
};

}  // namespace sfc::linalg
