// The steps that the routines are made of, on working copies of some items of a stack.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "linalg/problem.hpp"
#include "routine/buffers.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

// A matrix of each item along one axis.
struct Stacked {
  Matrix matrix;
  Index item_stride = 0;

  Matrix operator[](Index item) const {
    Matrix one = matrix;
    one.data += item * item_stride;
    return one;
  }
  Stacked transposed() const { return {matrix.transposed(), item_stride}; }
};

class Solver {
 public:
  // `width` is the most items that it takes at once.
  Solver(const Context& context, Index width) : context_(context), width_(width) {}
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  virtual ~Solver() = default;

  // Turns to these items, and forgets all working matrices and troubles.
  void begin(Range items) {
    items_ = items;
    buffers_.clear();
    troubles_.clear();
  }
  Range items() const { return items_; }
  const Context& context() const { return context_; }

  // Each of the items has one trouble at most. Here they are numbered from zero.
  const std::vector<Trouble>& troubles() const { return troubles_; }
  void add(const std::optional<Trouble>& trouble) {
    if (trouble) troubles_.push_back(*trouble);
  }
  bool are_all_troubled() const { return std::ssize(troubles_) == items_.size(); }

  // An element of a working matrix has this many real parts, one for each item, and then as many
  // imaginary ones.
  Index width() const { return width_; }

  enum class Use : std::uint8_t { general, qr };
  virtual Matrix allocate(Index rows, Index cols, Use use) = 0;
  virtual Matrix allocate_pivots(Index count) = 0;

  // Returns whether the user's own matrix can serve as the working one.
  virtual bool can_use(const Stacked& operand, Index rows, Index cols) const = 0;

  // Nothing is conjugated. `load_triangle` may load more than it is asked for.
  virtual void load(const Stacked& from, const Matrix& to, Index rows, Index cols) = 0;
  virtual void load_triangle(const Stacked& from, Triangle /*which*/, const Matrix& to,
                             Index side) {
    load(from, to, side, side);
  }
  virtual void store(const Matrix& from, const Stacked& to, Index rows, Index cols) = 0;
  virtual void copy(const Matrix& from, const Matrix& to, Index rows, Index cols) = 0;

  // See factorisations.hpp and triangular.hpp for these. LU and Cholesky's method add the troubles
  // with their pivots.
  virtual void factor_lu(const Matrix& a, Index rows, Index cols, const Matrix& pivots) = 0;
  virtual void swap_rows(const Matrix& b, Index rows, Index cols, const Matrix& pivots,
                         Apply apply) = 0;
  virtual void solve(const Triangular& t, const Matrix& b, Index cols) = 0;
  virtual void factor_cholesky(const Matrix& a, Index side) = 0;
  virtual void factor_qr(const Matrix& a, Index rows, Index cols, const Matrix& tau) = 0;
  virtual void form_q(const Matrix& reflectors, const Matrix& tau, Index count, const Matrix& q,
                      Index rows, Index cols) = 0;
  // X holds the identity at first. LU may be clobbered.
  virtual void invert(const Matrix& lu, Index side, const Matrix& pivots, const Matrix& x) {
    solve_with_lu({lu, Triangle::upper, side}, pivots, x, side);
  }

  // The two solvers have no step of these in common, so each takes the operands themselves. Vectors
  // without data are not wanted.
  virtual void eigh(const Problem& problem, const Stacked& a, const Stacked& values,
                    const Stacked& v) = 0;
  virtual void svd(const Problem& problem, const Stacked& a, const Stacked& u,
                   const Stacked& values, const Stacked& vh) = 0;

  // L is stored below the diagonal of U.
  void solve_with_lu(const Triangular& u, const Matrix& pivots, const Matrix& b, Index cols);

  // Zeroes all of a working matrix apart from these diagonals, which `diagonals_of` numbers.
  void zero_outside(Range diagonals, const Matrix& matrix, Index rows, Index cols) const;
  void set_identity(const Matrix& matrix, Index rows, Index cols) const;

 protected:
  const Context& context_;
  Index width_;
  Range items_;
  Buffers buffers_;
  std::vector<Trouble> troubles_;
};

// Each runs `work(solver)`.
using SolverWork = std::function<void(Solver&)>;
void with_blocked_solver(const Context& context, const SolverWork& work);
void with_lane_solver(const Context& context, Index width, const SolverWork& work);

}  // namespace sfc::linalg
