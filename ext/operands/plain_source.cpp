#include "operands/plain_source.hpp"

#include <cstring>

#include "elements/elements.hpp"

namespace sfc {

void PlainSource::fetch(Range lines, Range depth, const Matrix& to) const {
  elements().convert(matrix_.at(lines.begin, depth.begin), to, lines.size(), depth.size());
}

void PlainSource::list_prefetches(Range lines, Range depth, PrefetchList& ranges) const {
  ranges.add(matrix_.at(lines.begin, depth.begin), lines.size(), depth.size());
}

// Whole steps of K that need no conversion are packed directly. The rest takes the general way.
void PlainSource::pack(Range lines, Range depth, Index depth_step, const MicroPanels& to) const {
  const Layout& layout = to.layout;
  const Matrix first = matrix_.at(lines.begin, depth.begin);
  const Matrix runs = along_depth_ ? first : first.transposed();
  Index done = 0;
  if (layout.bits != 0 && first.type == Type::f32 && storage().depth_adjacent) {
    done = depth.size() / kBlockDepth * kBlockDepth;
    quantize_rows(first, lines.size(), done, to);
  } else if (layout.bits == 0 && layout.width > 1 && same_bits(first.type, layout.type) &&
             !first.swapped && runs.col_stride == size_of(first.type)) {
    done = depth.size() / depth_step * depth_step;
    const auto interleave = [&](Index line, Index count, Index width) {
      elements().interleave(
          {first.at(line, 0).data, along_depth_, runs.row_stride, count, width, done}, layout,
          to.from(line, 0).data, to.micro_panel_bytes());
    };
    const Index whole = lines.size() / layout.width;
    if (whole > 0) interleave(0, whole, layout.width);
    if (const Index line = whole * layout.width; line < lines.size()) {
      std::memset(to.from(line, 0).data, 0, layout.width * to.line_bytes(done));
      interleave(line, 1, lines.size() - line);
    }
  }
  Source::pack(lines, {depth.begin + done, depth.end}, depth_step, to.from(0, done));
}

Storage SplitSource::storage() const {
  return {.along_depth = std::abs(matrix_.col_stride) <= std::abs(matrix_.row_stride)};
}

void SplitSource::fetch(Range lines, Range depth, const Matrix& to) const {
  for (Index line = lines.begin; line < lines.end && line < lines.begin + 2; ++line) {
    Matrix alternate_rows = to.at(line - lines.begin, 0);
    alternate_rows.row_stride *= 2;
    elements().convert(matrix_.at(line / 2, depth.begin).part(line % 2), alternate_rows,
                       ceil_div(lines.end - line, 2), depth.size());
  }
}

void SplitSource::list_prefetches(Range lines, Range depth, PrefetchList& ranges) const {
  ranges.add(matrix_.at(lines.begin / 2, depth.begin), ceil_div(lines.size(), 2), depth.size());
}

}  // namespace sfc
