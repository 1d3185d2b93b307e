#include "linalg/solver.hpp"

#include <cstring>

#include "core/scalars.hpp"

namespace sfc::linalg {

void Solver::solve_with_lu(const Triangular& lu, const Matrix& pivots, const Matrix& b,
                           Index cols) {
  swap_rows(b, lu.side, cols, pivots, Apply::matrix);
  solve({lu.matrix.only(Triangle::lower), lu.side, Diagonal::unit}, b, cols);
  solve({lu.matrix.only(Triangle::upper), lu.side, lu.diagonal}, b, cols);
}

void Solver::zero_outside(Triangle kept, const Matrix& matrix, Index rows, Index cols) const {
  const Index bytes = width_ * context_.size();
  if (matrix.col_stride != bytes && cols > 1)
    return zero_outside(opposite(kept), matrix.transposed(), cols, rows);
  context_.in_bands(context_.cycles_to_copy(rows, cols), rows, 1,
                    [&](const Context& /*alone*/, Range band) {
                      for (Index row = band.begin; row < band.end; ++row) {
                        const Index begin = kept == Triangle::lower ? row + 1 : 0;
                        const Index end = kept == Triangle::upper ? std::min(row, cols) : cols;
                        if (begin < end)
                          std::memset(matrix.at(row, begin).data, 0, (end - begin) * bytes);
                      }
                    });
}

void Solver::set_identity(const Matrix& matrix, Index rows, Index cols) const {
  zero_outside(Triangle::none, matrix, rows, cols);
  with_scalar(part_type(matrix.type), [&]<class Real>(Real) {
    for (Index i = 0; i < std::min(rows, cols); ++i)
      std::fill_n(&element<Real>(matrix, i, i), width_, Real{1});
  });
}

}  // namespace sfc::linalg
