#include "routine/copy.hpp"

#include <cstdlib>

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
