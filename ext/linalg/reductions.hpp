// Reducing a matrix to a real tridiagonal or bidiagonal one, with LAPACK's reflectors and signs.
#pragma once

#include "routine/buffers.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// Returns the largest magnitude of a real number in a padded matrix, or NaN if there is one.
double largest_in(const Context& context, const Matrix& padded, Index rows, Index cols);

// Whether a matrix with this largest magnitude is finite, and so far from either end of the range
// that it needs no scaling.
bool is_moderate(double largest, Type type);

// Works on a copy of A, which may have any layout. So the results may go into A itself, and A is
// intact if `is_moderate` advises against going on.
class Reducer {
 public:
  // A has no more columns than rows. For the tridiagonal form, its lower triangle is read.
  Reducer(const Context& context, Form form, const Matrix& a, Index rows, Index cols);

  bool is_moderate() const { return is_moderate_; }

  // Returns a matrix of A's shape that can take the reflectors, where LAPACK would leave them. It
  // overlaps the copy, but lies so far up and to the left that each lands on a finished line.
  Matrix room_for_reflectors() const { return reduction_.a.at(-kReductionBlock, -kReductionBlock); }

  // kernels/reduction.hpp describes these. The tridiagonal form has no P.
  void reduce(char* diagonal, char* off_diagonal, const ReflectorStore& q,
              const ReflectorStore& p = {});

 private:
  bool load(const Matrix& a) const;
  double elements_in_pass(Index column) const;
  Index parts_for(Index column) const;

  const Context& context_;
  Form form_;
  Buffers buffers_;
  Reduction reduction_{};
  bool is_moderate_ = false;
};

}  // namespace sfc::linalg
