#include "operands/plain_source.hpp"

#include "elements/elements.hpp"

namespace sfc {

void PlainSource::fetch(Range lines, Range depth, const Matrix& to) const {
  elements().convert(matrix_.at(lines.begin, depth.begin), to, lines.size(), depth.size());
}

void PlainSource::list_prefetches(Range lines, Range depth, PrefetchList& ranges) const {
  ranges.add(matrix_.at(lines.begin, depth.begin), lines.size(), depth.size());
}

// A block that needs neither conversion nor padding is packed directly. The steps of K and the
// lines that are left over take the general way.
void PlainSource::pack(Range lines, Range depth, Index depth_step, const MicroPanels& to) const {
  const Layout& layout = to.layout;
  const Matrix first = matrix_.at(lines.begin, depth.begin);
  const Matrix runs = along_depth_ ? first : first.transposed();
  Index whole_lines = 0;
  Index whole_depth = 0;
  if (layout.bits != 0 && first.type == Type::f32 && storage().depth_adjacent) {
    whole_lines = lines.size();
    whole_depth = depth.size() / kBlockDepth * kBlockDepth;
    quantize_rows(first, whole_lines, whole_depth, to);
  } else if (layout.bits == 0 && layout.width > 1 && lines.size() >= layout.width &&
             same_bits(first.type, layout.type) && !first.swapped &&
             runs.col_stride == size_of(first.type)) {
    whole_lines = lines.size() / layout.width * layout.width;
    whole_depth = depth.size() / depth_step * depth_step;
    elements().interleave(
        {first.data, along_depth_, runs.row_stride, whole_lines / layout.width, whole_depth},
        layout, to.data, to.micro_panel_bytes());
  }
  Source::pack({lines.begin, lines.begin + whole_lines}, {depth.begin + whole_depth, depth.end},
               depth_step, to.from(0, whole_depth));
  if (whole_lines < lines.size())
    Source::pack({lines.begin + whole_lines, lines.end}, depth, depth_step,
                 to.from(whole_lines, 0));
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
