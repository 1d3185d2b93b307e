// A symmetric or Hermitian matrix, of which one triangle is stored.
#pragma once

#include "operands/source.hpp"

namespace sfc {

// As a source it needs a kernel of its own type, and its rows are the lines.
class Symmetric final : public Source {
 public:
  Symmetric(const Matrix& matrix, Triangle stored, bool is_hermitian)
      : matrix_(matrix), stored_(stored), is_hermitian_(is_hermitian) {}

  Symmetric transposed() const { return {matrix_.transposed(), opposite(stored_), is_hermitian_}; }

  // A block on the diagonal is symmetric too.
  Symmetric block(Range lines) const {
    return {matrix_.at(lines.begin, lines.begin), stored_, is_hermitian_};
  }

  // A block that lies off the diagonal is a general matrix: the stored one, or its mirror image.
  Matrix block(Range rows, Range cols) const {
    const Matrix mirrored = is_hermitian_ ? matrix_.adjoint() : matrix_.transposed();
    return (touches(stored_, rows, cols) ? matrix_ : mirrored).at(rows.begin, cols.begin);
  }

  Storage storage() const override;
  void fetch(Range lines, Range depth, const Matrix& to) const override;
  void list_prefetches(Range lines, Range depth, PrefetchList& ranges) const override;

 private:
  Matrix matrix_;
  Triangle stored_;
  bool is_hermitian_;
};

}  // namespace sfc
