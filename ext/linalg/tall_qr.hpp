// QR of a tall matrix that is only read, a chunk of rows at a time.
//
// Each chunk is copied and factorised by one thread, within its cache. The triangles of the chunks
// are stacked, and that much shorter matrix is factorised in the same way:
//
//     | top     |        | top |
//     | chunk 0 |   ->   | R 0 |   ->   R
//     | chunk 1 |        | R 1 |
//
// The top rows, as many as there are columns, go into the stack as they are. Householder's method
// takes its signs from those rows alone, so R and Q have the signs that LAPACK gives them.
#pragma once

#include <memory>

#include "linalg/factorisations.hpp"

namespace sfc::linalg {

// A matrix of any layout.
struct Columns {
  Matrix matrix;
  Index count = 0;
};

class TallQr {
 public:
  // How much of Q is needed later. The whole of it rules out chunks.
  enum class KeptQ : std::uint8_t { none, thin, whole };

  // Factorises A with B beside it. They have no more columns than rows.
  TallQr(const Context& context, Index rows, const Columns& a, const Columns& b, KeptQ kept);

  // It is padded, and zero below the diagonal. If the matrix is not finite, R is not either.
  const Matrix& r() const { return stacked_ ? stacked_->r() : r_; }

  // C = the first columns of Q, times `top`. It can be called only once.
  void multiply_thin_q(const Matrix& top, Index cols, const Matrix& c) const;

  Householder whole_q() const { return chunk_q(0); }

 private:
  Range rows_of(Index chunk) const;
  Householder chunk_q(Index chunk) const;
  void factor(const Context& team, Range rows, const Householder& place, const Matrix& r) const;
  template <class Body>
  void for_each_chunk(const Body& body) const;

  const Context& context_;
  Index rows_;
  Index cols_;
  Columns a_;
  Columns b_;
  Index chunks_;
  Buffers buffers_;
  Matrix reflectors_;  // those of the chunks, side by side, if they are kept
  char* tau_ = nullptr;
  Matrix r_;  // or the stack of triangles
  std::unique_ptr<TallQr> stacked_;
};

}  // namespace sfc::linalg
