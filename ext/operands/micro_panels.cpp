#include "operands/micro_panels.hpp"

#include <algorithm>

#include "elements/elements.hpp"

namespace sfc {

void MicroPanels::convert(Range lines, Range positions, const MicroPanels& to) const {
  const auto as_rows = [](const MicroPanels& micro_panels) {
    return Matrix{micro_panels.data, micro_panels.micro_panel_bytes(),
                  size_of(micro_panels.layout.type), micro_panels.layout.type};
  };
  elements().convert(as_rows(from(lines.begin, positions.begin)), as_rows(to),
                     ceil_div(lines.size(), layout.width), positions.size() * layout.width);
}

void MicroPanels::fetch(Range lines, Range positions, const Matrix& to) const {
  const Type type = layout.type;
  const Index width = layout.width;
  const Index group = layout.group;
  const Index size = size_of(type);
  for (Index line = lines.begin; line < lines.end;) {
    const Index within = line % width;
    const Index count = std::min(width - within, lines.end - line);
    // The steps of K that have the same place within their groups form a strided matrix.
    for (Index position = positions.begin;
         position < std::min(positions.end, positions.begin + group); ++position) {
      const Index place = position % group;
      char* first = from(line - within, position - place).data + (within * group + place) * size;
      Matrix destination = to.at(line - lines.begin, position - positions.begin);
      destination.col_stride *= group;
      elements().convert({first, group * size, width * group * size, type}, destination, count,
                         ceil_div(positions.end - position, group));
    }
    line += count;
  }
}

std::optional<MicroPanels> quantized_panels(char* data, std::array<Index, 4> shape, Index k,
                                            Index n) {
  const auto [micro_panels, groups, rows, row_bytes] = shape;
  if (row_bytes != kQuantizedWidth && row_bytes != kQuantizedWidth / 2) return {};
  const Index group = rows - Index{sizeof(WeightHeader)} / row_bytes;
  const bool fits = group > 0 && group % kBlockDepth == 0 && k >= 0 && n >= 0 &&
                    groups == ceil_div(k, group) && micro_panels == ceil_div(n, kQuantizedWidth);
  if (!fits || reinterpret_cast<std::uintptr_t>(data) % alignof(WeightHeader) != 0) return {};
  const auto bits = static_cast<int>(row_bytes * 8 / kQuantizedWidth);
  return MicroPanels{data, quantized_weights(bits), groups * group, group};
}

}  // namespace sfc
