// The solver for one matrix at a time.
#include "elements/elements.hpp"
#include "linalg/block_sizes.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/solver.hpp"
#include "linalg/spectral.hpp"
#include "linalg/triangular.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

class BlockedSolver final : public Solver {
 public:
  explicit BlockedSolver(const Context& context) : Solver(context, 1) {}

  Matrix allocate(Index rows, Index cols, Use use) override {
    return use == Use::qr && storage_for_qr(rows, cols) == Storage::padded
               ? buffers_.padded(rows, cols, context_.type())
               : buffers_.row_major(rows, cols, context_.type());
  }

  Matrix allocate_pivots(Index count) override { return buffers_.row_major(count, 1, Type::i64); }

  bool can_use(const Stacked& operand, Index rows, Index cols) const override {
    const Matrix matrix = operand[items_.begin];
    return matrix.type == context_.type() && is_aligned(matrix) &&
           (matrix.col_stride == context_.size() ||
            (matrix.row_stride == context_.size() && rows > 1) || (cols == 1 && rows == 1));
  }

  void load(const Stacked& from, const Matrix& to, Index rows, Index cols) override {
    copy_matrix(context_, from[items_.begin], to, rows, cols);
  }

  // Each band goes a little past the diagonal, where products clobber what they find. Leftovers in
  // memory could be subnormal numbers, which are slow.
  void load_triangle(const Stacked& from, Triangle which, const Matrix& to, Index side) override {
    constexpr Index kBand = 64;
    const auto load_rows = [&](const Context& alone, Range band) {
      for (Index row = band.begin; row < band.end; row += kBand) {
        const Index begin = which == Triangle::upper ? std::max<Index>(row - kBand, 0) : 0;
        const Index end = which == Triangle::lower ? std::min(row + 2 * kBand, side) : side;
        copy_matrix(alone, from[items_.begin].at(row, begin), to.at(row, begin),
                    std::min(kBand, band.end - row), end - begin);
      }
    };
    context_.in_bands(context_.cycles_to_copy(side, side) / 2, side, kBand, load_rows);
  }

  void store(const Matrix& from, const Stacked& to, Index rows, Index cols) override {
    copy_matrix(context_, from, to[items_.begin], rows, cols);
  }

  void copy(const Matrix& from, const Matrix& to, Index rows, Index cols) override {
    copy_matrix(context_, from, to, rows, cols);
  }

  void factor_lu(const Matrix& a, Index rows, Index cols, const Matrix& pivots) override {
    add(linalg::factor_lu(context_, a, rows, cols, indices(pivots), buffers_, Storage::any,
                          OnDoubt::stop));
  }

  void swap_rows(const Matrix& b, Index rows, Index cols, const Matrix& pivots,
                 Apply apply) override {
    linalg::swap_rows(context_, b, rows, cols, indices(pivots), apply);
  }

  void solve(const Triangular& t, const Matrix& b, Index cols) override {
    apply_triangular(context_, t, Apply::inverse, b, cols);
  }

  void factor_cholesky(const Matrix& a, Index side) override {
    add(linalg::factor_cholesky(context_, a, side, OtherTriangle::clobbered, buffers_,
                                OnDoubt::stop));
  }

  void factor_qr(const Matrix& a, Index rows, Index cols, const Matrix& tau) override {
    linalg::factor_qr(context_, a, rows, cols, tau.data, buffers_, storage_for_qr(rows, cols),
                      OnDoubt::stop);
  }

  void form_q(const Matrix& reflectors, const Matrix& tau, Index count, const Matrix& q, Index rows,
              Index cols) override {
    linalg::form_q(context_, {reflectors, tau.data, rows, count}, q, cols, buffers_);
  }

  void invert(const Matrix& lu, Index side, const Matrix& pivots, const Matrix& x) override {
    if (x.col_stride != context_.size()) return Solver::invert(lu, side, pivots, x);
    invert_from_lu(context_, lu, side, indices(pivots), x, buffers_);
  }

  void eigh(const Problem& p, const Stacked& a, const Stacked& values, const Stacked& v) override {
    const Index i = items_.begin;
    doubt_unless(linalg::eigh(context_, *p.host, a[i], p.n, p.stored, values[i], v[i]));
  }

  void svd(const Problem& p, const Stacked& a, const Stacked& u, const Stacked& values,
           const Stacked& vh) override {
    const Index i = items_.begin;
    doubt_unless(linalg::svd(context_, *p.host, a[i], p.m, p.n, {u[i], values[i], vh[i], p.sides}));
  }

 private:
  void doubt_unless(bool is_done) {
    if (!is_done) add(Trouble{0, Trouble::Kind::irregular, 0});
  }

  // Results are row-major, so a padded copy must be transposed into them. That pays only if the
  // matrix is a single block column.
  Storage storage_for_qr(Index rows, Index cols) const {
    const bool is_one_block = qr_blocking(rows, cols, context_.type(), true).block_cols == cols;
    return is_one_block ? Storage::padded : Storage::any;
  }

  static Index* indices(const Matrix& pivots) { return reinterpret_cast<Index*>(pivots.data); }
};

}  // namespace

void with_blocked_solver(const Context& context, const SolverWork& work) {
  BlockedSolver solver(context);
  work(solver);
}

}  // namespace sfc::linalg
