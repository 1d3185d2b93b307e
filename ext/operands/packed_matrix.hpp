// A whole operand, packed once and then immutable.
//
// It may keep a narrower type than the kernel takes, so bfloat16 weights stay at two bytes each.
// Any kernel can use it; one with another layout has to pack it again, panel by panel. Quantised
// weights have one layout, and kernels of their own.
#pragma once

#include "operands/pack.hpp"
#include "runtime/parallel_for.hpp"
#include "runtime/scratch.hpp"

namespace sfc {

class PackedMatrix {
 public:
  PackedMatrix(const Operand& from, const Layout& layout, Index depth_step, const Team& team);

  // Wraps micro-panels that the caller has packed and keeps alive.
  explicit PackedMatrix(const MicroPanels& micro_panels) : micro_panels_(micro_panels) {}

  const MicroPanels& micro_panels() const { return micro_panels_; }

 private:
  MicroPanels micro_panels_;
  Pages pages_;
};

}  // namespace sfc
