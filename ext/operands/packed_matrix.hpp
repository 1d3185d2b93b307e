// A whole operand, packed once and then immutable.
//
// It may keep a narrower type than the kernel takes, so bfloat16 weights stay at two bytes each.
// Any kernel can use it; one with another layout has to pack it again, panel by panel. Quantised
// weights have one layout, and kernels of their own.
#pragma once

#include "operands/source.hpp"
#include "runtime/parallel_for.hpp"
#include "runtime/scratch.hpp"

namespace sfc {

struct Operand;

class PackedMatrix final : public Source {
 public:
  PackedMatrix(const Operand& from, const Layout& layout, Index depth_step, const Team& team);

  // Wraps micro-panels that the caller has packed and keeps alive.
  explicit PackedMatrix(const MicroPanels& micro_panels) : micro_panels_(micro_panels) {}

  const MicroPanels& micro_panels() const { return micro_panels_; }

  Storage storage() const override;
  void fetch(Range lines, Range depth, const Matrix& to) const override;
  void list_prefetches(Range lines, Range depth, PrefetchList& ranges) const override;
  void pack(Range lines, Range depth, Index depth_step, const MicroPanels& to) const override;
  Panel in_place(Index line, Index position, const Layout& layout) const override;

 private:
  MicroPanels micro_panels_;
  Pages pages_;
};

// The transpose of a packed matrix of floats, which is packed anew, panel by panel.
class PackedTranspose final : public Source {
 public:
  explicit PackedTranspose(const MicroPanels& micro_panels) : packed_(micro_panels) {}

  Storage storage() const override { return {.derived = true}; }
  void fetch(Range rows, Range cols, const Matrix& to) const override {
    packed_.fetch(cols, rows, to.transposed());
  }
  void list_prefetches(Range rows, Range cols, PrefetchList& ranges) const override {
    packed_.list_prefetches(cols, rows, ranges);
  }

 private:
  PackedMatrix packed_;
};

}  // namespace sfc
