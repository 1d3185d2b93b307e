#include "operands/dequantized.hpp"

#include <algorithm>

#include "elements/elements.hpp"

namespace sfc {

// Each piece lies within one micro-panel and one block of K, and so has one header.
void Dequantized::fetch(Range rows, Range cols, const Matrix& to) const {
  alignas(64) float values[kBlockDepth][kQuantizedWidth];
  const Matrix piece{reinterpret_cast<char*>(values), sizeof values[0], sizeof(float), Type::f32};
  for (Index col = cols.begin, col_end = 0; col < cols.end; col = col_end) {
    const Index within = col % kQuantizedWidth;
    col_end = std::min(col - within + kQuantizedWidth, cols.end);
    for (Index row = rows.begin, row_end = 0; row < rows.end; row = row_end) {
      row_end = std::min(round_up(row + 1, kBlockDepth), rows.end);
      const Index step = weights_.skipped_at(row);
      const auto* header =
          reinterpret_cast<const WeightHeader*>(weights_.from(col - within, row).data);
      elements().dequantize(header, weights_.layout.bits, {step, step + row_end - row}, values[0]);
      elements().convert(piece.at(0, within), to.at(row - rows.begin, col - cols.begin),
                         row_end - row, col_end - col);
    }
  }
}

void Dequantized::list_prefetches(Range rows, Range cols, PrefetchList& ranges) const {
  const Index col = cols.begin / kQuantizedWidth * kQuantizedWidth;
  ranges.add(weights_.from(col, rows.begin)
                 .range(cols.end - col, weights_.skipped_at(rows.begin) + rows.size()));
}

}  // namespace sfc
