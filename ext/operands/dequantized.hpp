// The values that quantised weights stand for, worked out as they are fetched.
//
// The lines are the rows of the weights B, and so the columns of its transpose. No quantised kernel
// can multiply by that, since the scales change along the lines. A float kernel can, and this
// source spares it a copy of the whole matrix.
#pragma once

#include "operands/source.hpp"

namespace sfc {

class Dequantized final : public Source {
 public:
  explicit Dequantized(const MicroPanels& weights) : weights_(weights) {}

  Storage storage() const override { return {.derived = true}; }
  void fetch(Range rows, Range cols, const Matrix& to) const override;
  void list_prefetches(Range rows, Range cols, PrefetchList& ranges) const override;

 private:
  MicroPanels weights_;
};

}  // namespace sfc
