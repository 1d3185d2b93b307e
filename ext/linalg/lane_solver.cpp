// The solver for many small matrices at once, in the layout of `LaneLeaves`.
#include <cstring>

#include "elements/elements.hpp"
#include "linalg/diagonals.hpp"
#include "linalg/lane_condensation.hpp"
#include "linalg/pivots.hpp"
#include "linalg/solver.hpp"

namespace sfc::linalg {
namespace {

class LaneSolver final : public Solver {
 public:
  LaneSolver(const Context& context, Index width)
      : Solver(context, width), leaves_(context.lane_leaves()) {}

  Matrix allocate(Index rows, Index cols, Use /*use*/) override {
    return allocate_as(context_.type(), rows, cols);
  }

  Matrix allocate_pivots(Index count) override {
    return allocate_as(part_type(context_.type()) == Type::f32 ? Type::i32 : Type::i64, count, 1);
  }

  bool can_use(const Stacked& /*operand*/, Index /*rows*/, Index /*cols*/) const override {
    return false;
  }

  void load(const Stacked& from, const Matrix& to, Index rows, Index cols) override {
    for_each_run(from, to, rows, cols, [&](const Matrix& given, const Matrix& lanes, Index length) {
      transpose(given, lanes, items_.size(), length);
    });
  }

  void store(const Matrix& from, const Stacked& to, Index rows, Index cols) override {
    for_each_run(to, from, rows, cols, [&](const Matrix& given, const Matrix& lanes, Index length) {
      transpose(lanes.transposed(), given.transposed(), length, items_.size());
    });
  }

  void copy(const Matrix& from, const Matrix& to, Index rows, Index cols) override {
    for (Index row = 0; row < rows; ++row)
      std::memcpy(to.at(row, 0).data, from.at(row, 0).data, cols * from.col_stride);
  }

  void factor_lu(const Matrix& a, Index rows, Index cols, const Matrix& pivots) override {
    leaves_.lu(width_, a, rows, cols, pivots);
    check_pivots(Method::lu, a, std::min(rows, cols));
  }

  void swap_rows(const Matrix& b, Index rows, Index cols, const Matrix& pivots,
                 Apply apply) override {
    leaves_.swap_rows(width_, b, rows, cols, pivots, apply);
  }

  void solve(const Triangular& t, const Matrix& b, Index cols) override {
    leaves_.solve(width_, t, b, cols);
  }

  void factor_cholesky(const Matrix& a, Index side) override {
    leaves_.cholesky(width_, a, side);
    check_pivots(Method::cholesky, a.transposed(), side);
  }

  void factor_qr(const Matrix& a, Index rows, Index cols, const Matrix& tau) override {
    leaves_.qr(width_, a, rows, cols, tau);
  }

  void form_q(const Matrix& reflectors, const Matrix& tau, Index count, const Matrix& q, Index rows,
              Index cols) override {
    leaves_.form_q(width_, reflectors, tau, count, q, rows, cols);
  }

  void eigh(const Problem& p, const Stacked& given, const Stacked& values,
            const Stacked& vectors) override {
    const bool is_upper = p.stored == Triangle::upper;
    const Matrix a = allocate(p.n, p.n, Use::general);
    load(given, a, p.n, p.n);
    const Matrix w = allocate_values(p.n);
    const Matrix v = identity_for(vectors, p.n, p.n);
    p.needs_lapacks_signs() ? eigh_by_condensing(*this, *p.host, a, p.n, p.stored, w, v)
                            : leaves_.eigh(width_, is_upper ? a.adjoint() : a, p.n, w, v);
    store_values(w, values, p.n);
    if (v.data != nullptr) store(v, vectors, p.n, p.n);
  }

  void svd(const Problem& p, const Stacked& a, const Stacked& u, const Stacked& values,
           const Stacked& vh) override {
    const bool is_wide = p.m < p.n;
    const auto as_tall = [&](const Matrix& matrix) {
      return is_wide ? matrix.transposed() : matrix;
    };
    const auto [side, length] = std::minmax(p.m, p.n);
    const Matrix work = allocate(p.m, p.n, Use::general);
    load(a, work, p.m, p.n);
    const Matrix s = allocate_values(side);
    const Matrix left = identity_for(u, p.m, is_wide ? side : p.sides);
    const Matrix right = identity_for(vh, is_wide ? p.sides : side, p.n);
    if (p.needs_lapacks_signs()) {
      svd_by_condensing(*this, *p.host, work, p.m, p.n, {left, s, right, p.sides});
    } else {
      leaves_.orthogonalize(width_, as_tall(work), length, side, s,
                            as_tall(is_wide ? left : right));
      if (left.data != nullptr)
        leaves_.normalize(width_, as_tall(work), length, side, allocate(side, 1, Use::general),
                          as_tall(is_wide ? right : left), p.sides);
    }
    store_values(s, values, side);
    if (left.data == nullptr) return;
    store(left, u, p.m, is_wide ? side : p.sides);
    store(right, vh, is_wide ? p.sides : side, p.n);
  }

 private:
  Matrix identity_for(const Stacked& result, Index rows, Index cols) {
    if (result.matrix.data == nullptr) return {};
    const Matrix identity = allocate(rows, cols, Use::general);
    set_identity(identity, rows, cols);
    return identity;
  }

  Matrix allocate_values(Index count) {
    return allocate_as(part_type(context_.type()), 2, count).transposed();
  }

  void store_values(const Matrix& values, const Stacked& to, Index count) {
    check_for_nans(*this, values.transposed(), 1, count, Trouble::Kind::irregular);
    store(values, to, count, 1);
  }

  void check_pivots(Method method, const Matrix& u, Index side) {
    const PivotCheck check{method, u, allocate(side, 1, Use::general), width_};
    if (check.passes(leaves_, side)) return;
    for (Index lane = 0; lane < items_.size(); ++lane) add(check.first_trouble({0, side}, lane));
  }

  // Lanes without an item hold zeros, which are valid pivots and never slow.
  Matrix allocate_as(Type type, Index rows, Index cols) {
    const Index bytes = width_ * size_of(type);
    // Rows are an odd number of elements apart, so that a column spreads over the sets of L1.
    const Index stride = (cols < kLongRow ? cols : cols | 1) * bytes;
    const Matrix matrix{buffers_.allocate(rows * stride), stride, bytes, type};
    if (items_.size() < width_) std::memset(matrix.data, 0, rows * stride);
    return matrix;
  }

  // Calls `visit(given, lanes, length)` on views of the same `length` real numbers of every item,
  // as the user has them and as we do. Each view has a row for each item.
  template <class Visit>
  void for_each_run(const Stacked& stacked, const Matrix& work, Index rows, Index cols,
                    const Visit& visit) const {
    const Matrix first = stacked[items_.begin];
    const auto visit_line = [&](const Matrix& given, const Matrix& lanes, Index length) {
      const Index parts = parts_of(work.type);
      const Index part_bytes = size_of(work.type) / parts;
      const bool is_one_run = given.col_stride == size_of(given.type) &&
                              lanes.col_stride == width_ * size_of(work.type);
      const Index together = is_one_run ? parts : 1;
      for (Index part = 0; part < parts; part += together) {
        Matrix theirs = given.part(part);
        theirs.row_stride = stacked.item_stride;
        theirs.col_stride /= together;
        visit(theirs,
              {lanes.data + part * width_ * part_bytes, part_bytes, lanes.col_stride / together,
               part_type(work.type)},
              length * together);
      }
    };
    if (first.row_stride == cols * first.col_stride && work.row_stride == cols * work.col_stride)
      return visit_line(first, work, rows * cols);
    if (cols == 1 || std::abs(first.row_stride) < std::abs(first.col_stride)) {
      for (Index col = 0; col < cols; ++col)
        visit_line(first.at(0, col).transposed(), work.at(0, col).transposed(), rows);
    } else {
      for (Index row = 0; row < rows; ++row) visit_line(first.at(row, 0), work.at(row, 0), cols);
    }
  }

  void transpose(const Matrix& from, const Matrix& to, Index rows, Index cols) const {
    const Type type = part_type(context_.type());
    const bool transposes = from.type == type && to.type == type && rows > 1 && cols > 1 &&
                            from.col_stride == size_of(type) && to.row_stride == size_of(type) &&
                            is_aligned(from) && is_aligned(to);
    (transposes ? leaves_.transpose : elements().convert)(from, to, rows, cols);
  }

  static constexpr Index kLongRow = 16;
  const LaneLeaves& leaves_;
};

}  // namespace

void with_lane_solver(const Context& context, Index width, const SolverWork& work) {
  LaneSolver solver(context, width);
  work(solver);
}

}  // namespace sfc::linalg
