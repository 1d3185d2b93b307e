#include "routine/copy.hpp"

#include <cstdlib>
#include <cstring>

#include "core/scalars.hpp"
#include "elements/elements.hpp"
#include "routine/buffers.hpp"

namespace sfc {

void copy_matrix(const Context& context, const Matrix& from, const Matrix& to, Index rows,
                 Index cols) {
  constexpr Index kBandLines = 16;
  constexpr Index kTransposedLines = 64;  // few enough for the hardware to follow them all
  if (std::abs(from.row_stride) < std::abs(from.col_stride) && cols > 1 && rows > 1)
    return copy_matrix(context, from.transposed(), to.transposed(), cols, rows);
  const Index size = context.size();
  const bool transposes = context.has_leaves() && from.type == context.type() &&
                          to.type == context.type() && from.col_stride == size &&
                          to.row_stride == size && to.col_stride != size && is_aligned(from) &&
                          is_aligned(to);
  const auto copy_block = [&](Range lines, Range part) {
    const Index step = transposes && part.size() > kTransposedLines ? kTransposedLines : rows;
    for (Index row = lines.begin; row < lines.end; row += step)
      (transposes ? context.leaves().transpose : elements().convert)(
          from.at(row, part.begin), to.at(row, part.begin), std::min(step, lines.end - row),
          part.size());
  };
  // A few long lines cannot be shared out, so they are cut into pieces instead.
  const bool cuts_lines = rows <= kBandLines;
  context.in_bands(context.cycles_to_copy(rows, cols), cuts_lines ? cols : rows, kBandLines,
                   [&](const Context& /*alone*/, Range band) {
                     cuts_lines ? copy_block({0, rows}, band) : copy_block(band, {0, cols});
                   });
}

void copy_to_padded(const Context& context, const Matrix& from, const Matrix& to, Index rows,
                    Index cols) {
  zero_padding(to, rows, cols);
  copy_matrix(context, from, to, rows, cols);
}

void copy_triangle(const Context& context, const Matrix& from, const Matrix& to, Index side,
                   Triangle which) {
  constexpr Index kBandRows = 16;
  if (std::abs(from.row_stride) < std::abs(from.col_stride))
    return copy_triangle(context, from.transposed(), to.transposed(), side, opposite(which));
  const bool is_lower = which == Triangle::lower;
  const auto copy_band = [&](const Context& alone, Range rows) {
    const Range whole = is_lower ? Range{0, rows.begin} : Range{rows.end, side};
    if (whole.size() > 0)
      copy_matrix(alone, from.at(rows.begin, whole.begin), to.at(rows.begin, whole.begin),
                  rows.size(), whole.size());
    with_scalar(from.type, [&]<class T>(T) {
      for (Index row = rows.begin; row < rows.end; ++row) {
        for (Index col = is_lower ? rows.begin : row; col < (is_lower ? row + 1 : rows.end); ++col)
          element<T>(to, row, col) = element<T>(from, row, col);
      }
    });
  };
  context.in_bands(context.cycles_to_copy(side, side) / 2, side, kBandRows,
                   [&](const Context& alone, Range rows) {
                     for (Index i = 0; i < ceil_div(rows.size(), kBandRows); ++i)
                       copy_band(alone, rows.block(i, kBandRows));
                   });
}

void scale_in_place(const Context& context, const Matrix& matrix, Index rows, Index cols,
                    std::complex<double> factor) {
  if (matrix.col_stride != context.size())
    return scale_in_place(context, matrix.transposed(), cols, rows, factor);
  context.in_bands(
      context.cycles_to_copy(rows, cols), rows, 1, [&](const Context& /*alone*/, Range band) {
        elements().scale(
            {matrix.at(band.begin, 0).data, matrix.row_stride, band.size(), cols, matrix.type},
            factor.real(), factor.imag());
      });
}

void reverse_rows(const Matrix& matrix, Index rows, Index cols) {
  const bool by_rows = matrix.col_stride == size_of(matrix.type);
  with_scalar(matrix.type, [&]<class T>(T) {
    for (Index i = 0; i < (by_rows ? rows / 2 : cols); ++i) {
      T* const line = by_rows ? &element<T>(matrix, i, 0) : &element<T>(matrix, 0, i);
      if (by_rows) std::swap_ranges(line, line + cols, &element<T>(matrix, rows - 1 - i, 0));
      if (!by_rows) std::reverse(line, line + rows);
    }
  });
}

void conjugate_in_place(const Context& context, const Matrix& matrix, Index rows, Index cols) {
  if (!is_complex(matrix.type)) return;
  const bool by_rows = matrix.col_stride == context.size();
  const Matrix lines = by_rows ? matrix : matrix.transposed();
  with_scalar(matrix.type, [&]<class T>(T) {
    for (Index line = 0; line < (by_rows ? rows : cols); ++line) {
      T* const x = &element<T>(lines, line, 0);
      for (Index i = 0; i < (by_rows ? cols : rows); ++i) x[i] = scalar_as<T>(std::conj(x[i]));
    }
  });
}

void set_zero(const Context& context, const Matrix& matrix, Index rows, Index cols) {
  const bool by_rows = matrix.col_stride == context.size();
  const Matrix lines = by_rows ? matrix : matrix.transposed();
  const Index line_bytes = (by_rows ? cols : rows) * context.size();
  context.in_bands(context.cycles_to_copy(rows, cols), by_rows ? rows : cols, 1,
                   [&](const Context& /*alone*/, Range band) {
                     for (Index line = band.begin; line < band.end; ++line)
                       std::memset(lines.at(line, 0).data, 0, line_bytes);
                   });
}

void set_identity(const Context& context, const Matrix& matrix, Index rows, Index cols,
                  Index first_one) {
  set_zero(context, matrix, rows, cols);
  with_scalar(matrix.type, [&]<class T>(T) {
    for (Index col = 0; col < std::min(rows - first_one, cols); ++col)
      element<T>(matrix, first_one + col, col) = 1;
  });
}

void copy_stack(const Matrix& from, const Matrix& to, Index rows, Index cols, const Batch& batch,
                const Options& options) {
  // With short lines, an element takes about a cycle, and in a cycle a core does many
  // multiply-adds.
  constexpr double kMultiplyAddsInCycle = 32;
  const double cycles = real(batch.count() * rows * cols);
  Interrupt never;
  const Context context(to.type, kMultiplyAddsInCycle * cycles, options, never);
  const auto copy_items = [&](const Context& team, Range items) {
    for (Index item = items.begin; item < items.end; ++item) {
      const Product one = item_of({.a = from, .b = {}, .c = to, .bias = {}}, batch, item);
      copy_matrix(team, one.a, one.c, rows, cols);
    }
  };
  context.over_items(cycles, batch.count(), copy_items);
}

}  // namespace sfc
