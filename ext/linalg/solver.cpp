#include "linalg/solver.hpp"

#include <cstring>

#include "core/scalars.hpp"

namespace sfc::linalg {

void Solver::solve_with_lu(const Triangular& u, const Matrix& pivots, const Matrix& b, Index cols) {
  swap_rows(b, u.side, cols, pivots, Apply::matrix);
  solve({u.matrix, Triangle::lower, u.side, Diagonal::unit}, b, cols);
  solve(u, b, cols);
}

void Solver::zero_outside(Range diagonals, const Matrix& matrix, Index rows, Index cols) const {
  const Index bytes = width_ * context_.size();
  if (matrix.col_stride != bytes && cols > 1)
    return zero_outside({1 - diagonals.end, 1 - diagonals.begin}, matrix.transposed(), cols, rows);
  const auto zero = [&](Index row, Index begin, Index end) {
    if (begin < end) std::memset(matrix.at(row, begin).data, 0, (end - begin) * bytes);
  };
  context_.in_bands(context_.cycles_to_copy(rows, cols), rows, 1,
                    [&](const Context& /*alone*/, Range band) {
                      for (Index row = band.begin; row < band.end; ++row) {
                        zero(row, 0, std::min(row + diagonals.begin, cols));
                        zero(row, std::max<Index>(row + diagonals.end, 0), cols);
                      }
                    });
}

void Solver::set_identity(const Matrix& matrix, Index rows, Index cols) const {
  const Range no_diagonals{-rows, -rows};
  zero_outside(no_diagonals, matrix, rows, cols);
  with_scalar(part_type(matrix.type), [&]<class Real>(Real) {
    for (Index i = 0; i < std::min(rows, cols); ++i)
      std::fill_n(&element<Real>(matrix, i, i), width_, Real{1});
  });
}

}  // namespace sfc::linalg
