#include "operands/source.hpp"

#include <algorithm>
#include <cstring>

#include "elements/elements.hpp"

namespace sfc {
namespace {

constexpr Index kStageBytes = Index{16} << 10;  // half of a 32 KiB L1

// The general case takes two steps through a buffer in L1: convert a block to the packed type, and
// interleave it. The steps of `depth` from `end` on are zeros.
void pack_staged(const Source& from, Range lines, Range depth, Index end, const MicroPanels& to) {
  alignas(64) char stage[kStageBytes];
  const Layout& layout = to.layout;
  const Index size = size_of(layout.type);
  const bool along_depth = from.storage().along_depth;
  const Index widest =
      kStageBytes / (size * std::max<Index>(layout.group, 8) * layout.width) * layout.width;
  // Lines along K are taken whole if they fit, and then as many as fit.
  const Index whole_lines = kStageBytes / (size * depth.size() * layout.width) * layout.width;
  const Index height = std::min(round_up(lines.size(), layout.width),
                                along_depth ? std::max(whole_lines, layout.width) : widest);
  const Index length =
      std::min(depth.size(), kStageBytes / (size * height * layout.group) * layout.group);
  const Index stride = (along_depth ? length : height) * size;
  const Matrix staged{stage, along_depth ? stride : size, along_depth ? size : stride, layout.type};

  for (Index line = lines.begin; line < lines.end; line += height) {
    const Range some_lines{line, std::min(line + height, lines.end)};
    for (Index position = depth.begin; position < depth.end; position += length) {
      const Index count = std::min(length, depth.end - position);
      const Range present{position, std::min(position + count, end)};
      if (present.size() < count || some_lines.size() % layout.width != 0)
        std::memset(stage, 0, height * length * size);
      if (present.size() > 0) from.fetch(some_lines, present, staged);
      elements().interleave({stage, along_depth, stride, ceil_div(some_lines.size(), layout.width),
                             layout.width, count},
                            layout, to.from(line - lines.begin, position - depth.begin).data,
                            to.micro_panel_bytes());
    }
  }
}

void quantize_staged(const Source& from, Range lines, Range depth, const MicroPanels& to) {
  constexpr Index kSize = sizeof(float);
  alignas(64) float stage[kStageBytes / kSize];
  const Index width = to.layout.width;
  const Index length = std::min(round_up(depth.size(), kBlockDepth),
                                std::ssize(stage) / width / kBlockDepth * kBlockDepth);
  const Matrix staged{reinterpret_cast<char*>(stage), length * kSize, kSize, Type::f32};
  for (Index line = lines.begin; line < lines.end; line += width) {
    const Range rows{line, std::min(line + width, lines.end)};
    for (Index position = depth.begin; position < depth.end; position += length) {
      const Range steps{position, std::min(position + length, depth.end)};
      if (steps.size() % kBlockDepth != 0) std::memset(stage, 0, width * length * kSize);
      from.fetch(rows, steps, staged);
      quantize_rows(staged, rows.size(), round_up(steps.size(), kBlockDepth),
                    to.from(line - lines.begin, position - depth.begin));
    }
  }
}

}  // namespace

void Source::pack(Range lines, Range depth, Index depth_step, const MicroPanels& to) const {
  const Layout& layout = to.layout;
  if (lines.size() == 0 || depth.size() == 0) return;
  if (layout.bits != 0) return quantize_staged(*this, lines, depth, to);
  if (layout.width == 1)
    return fetch(lines, depth,
                 {to.data, to.micro_panel_bytes(), size_of(layout.type), layout.type});
  const Range padded{depth.begin, depth.begin + round_up(depth.size(), depth_step)};
  pack_staged(*this, lines, padded, depth.end, to);
}

void quantize_rows(const Matrix& from, Index rows, Index depth, const MicroPanels& to) {
  const Index width = to.layout.width;
  for (Index row = 0; row < rows; ++row) {
    auto* blocks = reinterpret_cast<ActivationBlock*>(to.from(row - row % width, 0).data);
    elements().quantize(reinterpret_cast<const float*>(from.at(row, 0).data), depth / kBlockDepth,
                        blocks + row % width, width, to.layout.limits_pairs);
  }
}

}  // namespace sfc
