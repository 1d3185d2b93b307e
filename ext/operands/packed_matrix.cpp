#include "operands/packed_matrix.hpp"

#include <algorithm>

#include "elements/elements.hpp"
#include "operands/operand.hpp"

namespace sfc {

PackedMatrix::PackedMatrix(const Operand& from, const Layout& layout, Index depth_step,
                           const Team& team)
    : micro_panels_{nullptr, layout, round_up(from.depth, depth_step)},
      pages_(micro_panels_.bytes(from.lines * lines_in(from.matrix.type, layout.type))) {
  const SourceForKernel source(from, layout);
  micro_panels_.data = pages_.data();
  // Each task packs a block of about this many lines and steps of K, which fits L2. Assumed.
  constexpr Index kTaskLines = 256;
  constexpr Index kTaskDepth = 512;
  const Index height = round_up(kTaskLines, layout.width);
  const Index length = round_up(kTaskDepth, depth_step);
  const Index blocks_deep = ceil_div(from.depth, length);
  parallel_for(
      team, ceil_div(source.lines(), height) * blocks_deep, [&](Index task, int /*thread*/) {
        const Range lines = Range{0, source.lines()}.block(task / blocks_deep, height);
        const Range depth = Range{0, from.depth}.block(task % blocks_deep, length);
        source->pack(lines, depth, depth_step, micro_panels_.from(lines.begin, depth.begin));
      });
}

Storage PackedMatrix::storage() const {
  return {.along_depth = false,
          .packed = true,
          .layout = micro_panels_.layout,
          .packed_depth = micro_panels_.depth};
}

void PackedMatrix::fetch(Range lines, Range depth, const Matrix& to) const {
  const Layout& layout = micro_panels_.layout;
  const Type type = layout.type;
  const Index width = layout.width;
  const Index group = layout.group;
  const Index size = size_of(type);
  for (Index line = lines.begin; line < lines.end;) {
    const Index within = line % width;
    const Index count = std::min(width - within, lines.end - line);
    // The steps of K that have the same place within their groups form a strided matrix.
    for (Index position = depth.begin; position < std::min(depth.end, depth.begin + group);
         ++position) {
      const Index place = position % group;
      char* first = micro_panels_.from(line - within, position - place).data +
                    (within * group + place) * size;
      Matrix destination = to.at(line - lines.begin, position - depth.begin);
      destination.col_stride *= group;
      elements().convert({first, group * size, width * group * size, type}, destination, count,
                         ceil_div(depth.end - position, group));
    }
    line += count;
  }
}

void PackedMatrix::list_prefetches(Range lines, Range depth, PrefetchList& ranges) const {
  const Layout& layout = micro_panels_.layout;
  const Index line = lines.begin / layout.width * layout.width;
  const Index position = depth.begin / layout.group * layout.group;
  ranges.add(micro_panels_.from(line, position).range(lines.end - line, depth.end - position));
}

// If the elements are already placed as the kernel needs them, only their type has to change.
void PackedMatrix::pack(Range lines, Range depth, Index depth_step, const MicroPanels& to) const {
  const Layout& layout = micro_panels_.layout;
  if (to.layout.bits != 0 || layout.width != to.layout.width || layout.group != to.layout.group ||
      micro_panels_.depth % depth_step != 0)
    return Source::pack(lines, depth, depth_step, to);
  const auto as_rows = [](const MicroPanels& micro_panels) {
    return Matrix{micro_panels.data, micro_panels.micro_panel_bytes(),
                  size_of(micro_panels.layout.type), micro_panels.layout.type};
  };
  elements().convert(as_rows(micro_panels_.from(lines.begin, depth.begin)), as_rows(to),
                     ceil_div(lines.size(), layout.width),
                     round_up(depth.size(), depth_step) * layout.width);
}

Panel PackedMatrix::in_place(Index line, Index position, const Layout& /*layout*/) const {
  return micro_panels_.panel(line, position);
}

}  // namespace sfc
