#include "operands/micro_panels.hpp"

namespace sfc {

std::optional<MicroPanels> quantized_micro_panels(char* data, std::array<Index, 4> shape, Index k,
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
