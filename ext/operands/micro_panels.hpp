// A view of packed lines, in the layout that a kernel reads.
#pragma once

#include <array>
#include <optional>

#include "core/quantized.hpp"
#include "kernels/kernel.hpp"

namespace sfc {

// Consecutive micro-panels, each with room for `depth` steps of K.
struct MicroPanels {
  char* data;
  Layout layout;
  Index depth;
  Index scale_group = kBlockDepth;  // if they are quantised, the steps of K that share a scale

  // The size of one line over these steps of K. If it is quantised, its last group counts whole.
  Index line_bytes(Index steps) const {
    if (layout.bits == 0) return steps * size_of(layout.type);
    return ceil_div(steps, scale_group) * (layout.header_bytes + scale_group * layout.bits / 8);
  }
  Index micro_panel_bytes() const { return layout.width * line_bytes(depth); }
  Index bytes(Index lines) const { return ceil_div(lines, layout.width) * micro_panel_bytes(); }

  // Skips to a line and a step of K, which must be multiples of the width and of the group. If they
  // are quantised, it stops at the scales that cover this step.
  MicroPanels from(Index line, Index position) const {
    const Index before = line_bytes(position - skipped_at(position));
    return {data + line * line_bytes(depth) + layout.width * before, layout, depth, scale_group};
  }

  // The memory that holds the first `positions` steps of K of the first `lines` lines.
  PrefetchRange range(Index lines, Index positions) const {
    return {data, layout.width * line_bytes(positions), micro_panel_bytes(),
            ceil_div(lines, layout.width)};
  }

  Panel panel(Index line = 0, Index position = 0) const {
    const Index stride = layout.width * (layout.bits == 0 ? depth : line_bytes(depth));
    return {.data = from(line, position).data,
            .micro_panel_stride = stride,
            .line_stride = layout.group,
            .depth_stride = layout.width * layout.group,
            .scale_group = scale_group,
            .skipped = skipped_at(position)};
  }

  Index skipped_at(Index position) const { return layout.bits == 0 ? 0 : position % scale_group; }

  // The same memory, with each complex line as two real ones.
  MicroPanels split() const { return {data, layout.split(), depth, scale_group}; }
};

// Views quantised weights, given as contiguous bytes of shape (micro-panels, groups, rows, row
// size), where a row is as large as one step of K. Returns nothing unless they hold a k x n matrix.
std::optional<MicroPanels> quantized_micro_panels(char* data, std::array<Index, 4> shape, Index k,
                                                  Index n);

}  // namespace sfc
