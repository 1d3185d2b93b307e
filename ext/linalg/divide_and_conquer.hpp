// What divide and conquer does alike for tridiagonal and bidiagonal matrices.
//
// A matrix is halved until its blocks are small, and those are solved by iteration. A merge then
// finds the vectors of two neighbouring blocks together. It sets aside those that hardly change,
// which is called deflation, and multiplies the rest by the vectors of a secular equation.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/scalars.hpp"
#include "linalg/block_sizes.hpp"
#include "linalg/condensed.hpp"
#include "linalg/real_vectors.hpp"
#include "linalg/secular_equation.hpp"
#include "routine/buffers.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {

// The blocks that divide and conquer visits, by their height above the leaves.
template <class Block>
class BlockTree {
 public:
  // `halves(block)` returns the two blocks below one.
  template <class Halves>
  void add(const Block& block, int height, const Halves& halves) {
    if (height >= std::ssize(levels_)) levels_.resize(height + 1);
    levels_[height].push_back(block);
    if (height == 0) return;
    for (const Block& half : halves(block)) add(half, height - 1, halves);
  }

  // Calls `solve(block)` on the leaves, and `merge(context, block)` on the others from the bottom
  // up. Returns false as soon as a level has failed.
  template <class Solve, class Merge>
  bool conquer(const Context& context, const Solve& solve, const Merge& merge) const {
    constexpr double kCyclesOfElement = 200;  // in a leaf or a small merge; Ice Lake
    std::atomic<bool> converges{true};
    for (const std::vector<Block>& level : levels_) {
      double cycles = 0;
      for (const Block& block : level)
        cycles += kCyclesOfElement * real(block.size() * block.size());
      const bool are_leaves = &level == &levels_.front();
      context.over_items(cycles, std::ssize(level), [&](const Context& team, Range some) {
        for (Index i = some.begin; i < some.end; ++i) {
          if (!(are_leaves ? solve(level[i]) : merge(team, level[i]))) converges = false;
        }
      });
      if (!converges) return false;
    }
    return true;
  }

 private:
  std::vector<std::vector<Block>> levels_;
};

// Returns the positions of the values, in the order that `comes_first` gives them.
template <class Real, class Compare = std::less<>>
std::vector<Index> sorted_order(const Real* values, Index count, Compare comes_first = {}) {
  std::vector<Index> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, comes_first, [&](Index i) { return values[i]; });
  return order;
}

// The lists that LAPACK's deflation takes and gives. Their positions count from one.
template <class Real>
struct Deflation {
  Deflation(const HostLapack& host, const Real* values, Range top, Range bottom)
      : order(host, bottom.end),
        work(host, 2 * bottom.end),
        pole_of(host, bottom.end),
        kinds(host, bottom.end),
        poles(bottom.end),
        z(bottom.end + 1) {
    for (const Range half : {top, bottom}) {
      Index place = half.begin;
      for (const Index i : sorted_order(values + half.begin, half.size()))
        order[place++] = static_cast<std::int32_t>(i + 1);
    }
  }

  HostLapack::Integers order;  // in which the values of each half ascend
  HostLapack::Integers work;
  HostLapack::Integers pole_of;  // each old vector that is kept
  HostLapack::Integers kinds;    // how many of those lie in which halves
  std::vector<Real> poles;       // These two make up the secular equation.
  std::vector<Real> z;
};

// Room for some of a merge's secular vectors at a time. Each block uses its own rows.
struct SecularRoom {
  SecularRoom(Index side, Type type, Buffers& buffers)
      : cols(within_scratch(side, side, type)), matrix(buffers.column_major(side, cols, type)) {}
  Index cols;
  Matrix matrix;
};

// Some old vectors are zero in one half of the rows. So the new ones are a sum of a few products,
// each of a dense piece of the old vectors with some rows of the secular ones.
struct Piece {
  Range rows;
  Matrix old_vectors;
  Range secular_rows;
  bool adds = false;  // to an earlier piece
};

// Writes the first `count` columns of `result`. `vector_of(j, x)` gives a secular vector, whose
// element `pole_of[i]` belongs to old vector i. That counts from one.
template <class Real, class VectorOf>
void combine(const Context& context, std::initializer_list<Piece> pieces, Index count,
             HostLapack::Integers& pole_of, const VectorOf& vector_of, const Matrix& secular,
             Index secular_cols, const Matrix& result) {
  constexpr double kCyclesOfElement = 5;
  for (Index first = 0; first < count; first += secular_cols) {
    const Index cols = std::min(secular_cols, count - first);
    const auto fill = [&](const Context& /*alone*/, Range band) {
      std::vector<Real> x(count + 1);
      for (Index j = band.begin; j < band.end; ++j) {
        vector_of(first + j, x.data());
        const Real scale = 1 / norm_of(x.data(), count);
        Real* const column = &element<Real>(secular, 0, j);
        for (Index i = 0; i < count; ++i) column[i] = x[pole_of[i] - 1] * scale;
      }
    };
    context.in_bands(kCyclesOfElement * real(count * cols), cols, 1, fill);
    for (const auto& [rows, old_vectors, secular_rows, adds] : pieces) {
      if (adds && secular_rows.size() == 0) continue;
      context.multiply({rows.size(),
                        cols,
                        secular_rows.size(),
                        old_vectors,
                        secular.at(secular_rows.begin, 0),
                        result.at(rows.begin, first),
                        {},
                        1,
                        adds ? 1.0 : 0.0});
    }
  }
}

// Puts the columns of `vectors` in this order, and then into a result that may be complex. The
// spare matrix is contiguous in the same direction as they are.
template <class Real>
void deliver(const Context& context, const Matrix& vectors, const std::vector<Index>& order,
             const Matrix& spare, const Matrix& result) {
  const Index side = std::ssize(order);
  const Context reals = context.for_real_parts();
  const auto reorder = [&](const Context& /*alone*/, Range lines) {
    for (Index i = lines.begin; i < lines.end; ++i) {
      if (vectors.row_stride == sizeof(Real)) {
        std::copy_n(&element<Real>(vectors, 0, order[i]), side, &element<Real>(spare, 0, i));
      } else {
        for (Index j = 0; j < side; ++j)
          element<Real>(spare, i, j) = element<Real>(vectors, i, order[j]);
      }
    }
  };
  reals.in_bands(reals.cycles_to_copy(side, side), side, 1, reorder);
  if (is_complex(result.type)) set_zero(context, result, side, side);
  copy_matrix(reals, spare, result.part(0), side, side);
}

template <class Real>
void reorder(Real* values, const std::vector<Index>& order) {
  const std::vector<Real> given(values, values + order.size());
  for (const Index i : order) *values++ = given[i];
}

// A matrix as LAPACK packs it, with this many elements from one column to the next.
template <class Real>
Matrix packed_columns(Real* data, Index stride) {
  return {reinterpret_cast<char*>(data), sizeof(Real), stride * Index{sizeof(Real)},
          sizeof(Real) == sizeof(float) ? Type::f32 : Type::f64};
}

}  // namespace sfc::linalg
