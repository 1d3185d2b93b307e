#include <algorithm>
#include <cstring>
#include <numeric>

#include "core/scalars.hpp"
#include "linalg/block_column.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/look_ahead.hpp"
#include "linalg/pivots.hpp"
#include "linalg/triangular.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

// Makes the swaps of these rows only.
void swap_rows(const Matrix& b, Index cols, const Index* pivots, Range rows, Apply apply) {
  const auto for_each_swap = [&](const auto& swap) {
    for (Index step = 0; step < rows.size(); ++step) {
      const Index row = apply == Apply::matrix ? rows.begin + step : rows.end - 1 - step;
      if (pivots[row] != row) swap(row, pivots[row]);
    }
  };
  with_scalar(b.type, [&]<class T>(T) {
    if (b.col_stride == sizeof(T)) {
      return for_each_swap([&](Index upper, Index lower) {
        auto* first = reinterpret_cast<std::uint32_t*>(b.at(upper, 0).data);
        std::swap_ranges(first, first + cols * sizeof(T) / 4,
                         reinterpret_cast<std::uint32_t*>(b.at(lower, 0).data));
      });
    }
    for (Index col = 0; col < cols; ++col) {
      T* const column = &element<T>(b, 0, col);
      for_each_swap([&](Index upper, Index lower) { std::swap(column[upper], column[lower]); });
    }
  });
}

// Carries the factorised columns `block` over to later columns.
void eliminate(const Context& context, const Matrix& a, Index rows, const Index* pivots,
               Range block, Range cols) {
  if (cols.size() == 0) return;
  const Triangular l{a.at(block.begin, block.begin), Triangle::lower, block.size(), Diagonal::unit};
  const double cycles =
      context.cycles_to_multiply(real(l.side) * real(l.side) * real(cols.size()) / 2) +
      context.cycles_to_copy(2 * l.side, cols.size());
  context.in_bands(
      cycles, cols.size(), context.leaves().strip_cols, [&](const Context& alone, Range band) {
        const Matrix some = a.at(0, cols.begin + band.begin);
        swap_rows(some, band.size(), pivots, block, Apply::matrix);
        apply_triangular(alone, l, Apply::inverse, some.at(block.begin, 0), band.size());
      });
  context.subtract_product(rows - block.end, cols.size(), block.size(),
                           a.at(block.end, block.begin), a.at(block.begin, cols.begin),
                           a.at(block.end, cols.begin));
}

void factor_lu_block(const Context& context, const Matrix& block, Index rows, Index cols,
                     Index* pivots) {
  const Index cut = block_cut(rows, cols, block.type);
  if (cut == 0)
    return context.leaves().lu(block, rows, cols, pivots,
                               context.poll_for(context.cycles_to_copy(rows, kWidestLeaf)));
  factor_lu_block(context, block, rows, cut, pivots);
  eliminate(context, block, rows, pivots, {0, cut}, {cut, cols});
  factor_lu_block(context, block.at(cut, cut), rows - cut, cols - cut, pivots + cut);
  for (Index i = cut; i < cols; ++i) pivots[i] += cut;
  swap_rows(block, cut, pivots, {cut, cols}, Apply::matrix);
}

}  // namespace

std::optional<Trouble> factor_lu(const Context& context, const Matrix& a, Index rows, Index cols,
                                 Index* pivots, Buffers& buffers, Storage storage,
                                 OnDoubt on_doubt) {
  const Blocking blocking = lu_blocking(rows, cols, a.type);
  const Index side = std::min(rows, cols);
  const BlockColumn column(storage, rows, std::min(side, blocking.block_cols), a.type, buffers);
  const PivotCheck check{Method::lu, a, buffers.row_major(side, 1, a.type)};
  std::optional<Trouble> trouble;
  const auto factor = [&](const Context& team, Range block) {
    const Index height = rows - block.begin;
    column.edit(team, a.at(block.begin, block.begin), height, block.size(),
                [&](const Matrix& padded) {
                  factor_lu_block(team, padded, height, block.size(), pivots + block.begin);
                });
    for (Index i = block.begin; i < block.end; ++i) pivots[i] += block.begin;
    if (on_doubt == OnDoubt::stop) trouble = check.extend(team.leaves(), block);
    return !trouble;
  };
  for_each_block(context, blocking, factor, [&](const Context& team, Range block, Range columns) {
    eliminate(team, a, rows, pivots, block, columns);
  });
  if (trouble) return trouble;

  // The columns of L were being read until now, so they still lack the swaps of later block
  // columns.
  const Index width = blocking.block_cols;
  context.in_bands(context.cycles_to_copy(side, side), (side - 1) / width * width, width,
                   [&](const Context& /*alone*/, Range band) {
                     for (Index col = band.begin; col < band.end; col += width)
                       swap_rows(a.at(0, col), width, pivots, {col + width, side}, Apply::matrix);
                   });
  return side > width && on_doubt == OnDoubt::stop ? check.first_trouble({0, side}) : std::nullopt;
}

void swap_rows(const Context& context, const Matrix& b, Index rows, Index cols, const Index* pivots,
               Apply apply) {
  context.in_bands(context.cycles_to_copy(2 * rows, cols), cols, context.leaves().strip_cols,
                   [&](const Context& /*alone*/, Range band) {
                     swap_rows(b.at(0, band.begin), band.size(), pivots, {0, rows}, apply);
                   });
}

// The inverse is inverse(U) inverse(L) P. Leaving P to the end lets inverse(L) keep its zeros.
void invert_from_lu(const Context& context, const Matrix& lu, Index side, const Index* pivots,
                    const Matrix& x, Buffers& buffers) {
  invert_triangular(context, {lu, Triangle::lower, side, Diagonal::unit}, x);
  apply_triangular(context, {lu, Triangle::upper, side}, Apply::inverse, x, side);

  auto* const order = reinterpret_cast<Index*>(buffers.allocate(side * Index{sizeof(Index)}));
  std::iota(order, order + side, 0);
  for (Index i = side - 1; i >= 0; --i) std::swap(order[i], order[pivots[i]]);
  context.in_bands(4 * context.cycles_to_copy(side, side), side, 1,
                   [&](const Context& /*alone*/, Range band) {
                     with_scalar(x.type, [&]<class T>(T) {
                       T* const spare = &element<T>(lu, band.begin, 0);
                       for (Index row = band.begin; row < band.end; ++row) {
                         T* const line = &element<T>(x, row, 0);
                         std::copy_n(line, side, spare);
                         for (Index col = 0; col < side; ++col) line[col] = spare[order[col]];
                       }
                     });
                   });
}

// This solves X L = inverse(U) for one block column after another, from the right. Each first
// moves its part of L out of the way.
void invert_lu_in_place(const Context& context, const Matrix& lu, Index side, const Index* pivots,
                        Buffers& buffers) {
  const Index width = within_scratch(side, side, lu.type);
  const Matrix l = buffers.row_major(width, side, lu.type).transposed();
  invert_triangular(context, {lu, Triangle::upper, side}, lu,
                    allocate_spare_leaf(lu.type, buffers));
  for (Index k = ceil_div(side, width) - 1; k >= 0; --k) {
    const Range block = Range{0, side}.block(k, width);
    const Matrix x = lu.at(0, block.begin);
    context.in_bands(context.cycles_to_copy(side - block.begin, block.size()), block.size(), 1,
                     [&](const Context& alone, Range band) {
                       for (Index col = band.begin; col < band.end; ++col) {
                         const Index row = block.begin + col + 1;
                         copy_matrix(alone, x.at(row, col), l.at(row, col), side - row, 1);
                         std::memset(x.at(row, col).data, 0, (side - row) * alone.size());
                       }
                     });
    context.subtract_product(side, block.size(), side - block.end, lu.at(0, block.end),
                             l.at(block.end, 0), x);
    const Triangular top{l.at(block.begin, 0), Triangle::lower, block.size(), Diagonal::unit};
    apply_triangular(context, top.transposed(), Apply::inverse, x.transposed(), side);
  }
  swap_rows(context, lu.transposed(), side, side, pivots, Apply::inverse);
}

}  // namespace sfc::linalg
