#include "operands/pack.hpp"

#include <algorithm>
#include <cstring>

#include "elements/elements.hpp"

namespace sfc {
namespace {

constexpr Index kStageBytes = Index{16} << 10;  // half of a 32 KiB L1

// The general case takes two steps through a buffer in L1: convert a block to the packed type, and
// interleave it. `depth` may run past the operand's end, which is then padded with zeros.
void pack_staged(const Operand& from, Range lines, Range depth, const MicroPanels& to) {
  if (lines.size() == 0 || depth.size() == 0) return;
  alignas(64) char stage[kStageBytes];
  const Layout& layout = to.layout;
  const Index size = size_of(layout.type);
  const bool along_depth = from.along_depth();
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
      const Range present{position, std::min(position + count, from.depth())};
      if (present.size() < count || some_lines.size() % layout.width != 0)
        std::memset(stage, 0, height * length * size);
      if (present.size() > 0) from.fetch(some_lines, present, staged);
      elements().interleave(
          {stage, along_depth, stride, ceil_div(some_lines.size(), layout.width), count}, layout,
          to.from(line - lines.begin, position - depth.begin).data, to.micro_panel_bytes());
    }
  }
}

// Rounds activations to 8 bits. Those that are not contiguous float32 pass through a buffer. Rows
// that only pad a micro-panel are left as they are, since no kernel uses their results.
void pack_quantized(const Operand& from, Range lines, Range depth, const MicroPanels& to) {
  constexpr Index kSize = sizeof(float);
  alignas(64) float stage[kStageBytes / kSize];
  const Index width = to.layout.width;
  const Index length = std::ssize(stage) / width / kBlockDepth * kBlockDepth;
  const Matrix staged{reinterpret_cast<char*>(stage), length * kSize, kSize, Type::f32};
  const Matrix* matrix = from.plain_matrix();
  const bool is_readable = matrix != nullptr && matrix->type == Type::f32 &&
                           matrix->col_stride == kSize && is_aligned(*matrix);
  for (Index line = lines.begin; line < lines.end; line += width) {
    const Range rows{line, std::min(line + width, lines.end)};
    for (Index position = depth.begin; position < depth.end; position += length) {
      const Range steps{position, std::min(position + length, depth.end)};
      const bool is_ragged = steps.size() % kBlockDepth != 0;
      const bool is_staged = is_ragged || !is_readable;
      if (is_ragged) std::memset(stage, 0, sizeof stage);
      if (is_staged) from.fetch(rows, steps, staged);
      const Matrix source = is_staged ? staged : matrix->at(line, position);
      auto* blocks = reinterpret_cast<ActivationBlock*>(
          to.from(line - lines.begin, position - depth.begin).data);
      for (Index row = 0; row < rows.size(); ++row) {
        elements().quantize(reinterpret_cast<const float*>(source.at(row, 0).data),
                            ceil_div(steps.size(), kBlockDepth), blocks + row, width,
                            to.layout.limits_pairs);
      }
    }
  }
}

}  // namespace

void pack(const Operand& from, Range lines, Range depth, Index depth_step, const MicroPanels& to) {
  const Layout& layout = to.layout;
  if (layout.bits != 0) return pack_quantized(from, lines, depth, to);
  const Index size = size_of(layout.type);
  const Range padded{depth.begin, depth.begin + round_up(depth.size(), depth_step)};
  if (from.packed() != nullptr && from.packed()->is_arranged_for(layout, depth_step)) {
    return from.packed()->convert(lines, padded, to);
  }
  if (layout.width == 1)
    return from.fetch(lines, depth, {to.data, to.micro_panel_bytes(), size, layout.type});

  // Whole micro-panels that need no conversion are interleaved directly, without the buffer.
  Index whole_lines = 0;
  const Matrix* matrix = from.plain_matrix();
  const bool along_depth = from.along_depth();
  if (matrix != nullptr && same_bits(matrix->type, layout.type) && !matrix->swapped &&
      (along_depth ? matrix->col_stride : matrix->row_stride) == size) {
    const Index micro_panels = lines.size() / layout.width;
    const Index whole_depth = depth.size() / layout.group * layout.group;
    whole_lines = micro_panels * layout.width;
    const Index stride = along_depth ? matrix->row_stride : matrix->col_stride;
    if (micro_panels > 0) {
      elements().interleave({matrix->at(lines.begin, depth.begin).data, along_depth, stride,
                             micro_panels, whole_depth},
                            layout, to.data, to.micro_panel_bytes());
    }
    pack_staged(from, {lines.begin, lines.begin + whole_lines},
                {depth.begin + whole_depth, padded.end}, to.from(0, whole_depth));
  }
  pack_staged(from, {lines.begin + whole_lines, lines.end}, padded, to.from(whole_lines, 0));
}

}  // namespace sfc
