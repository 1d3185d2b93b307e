// A plan under construction. The constructor chooses the kernel and the threads. A strategy's
// condition looks at those, and the strategy then sets the tiles and says what is read in place.
#pragma once

#include "core/sharing.hpp"
#include "plan/plan.hpp"
#include "plan/thresholds.hpp"

namespace sfc {

// A rough time in cycles for one product of a stack, on one thread.
double cycles_of(const Shape& shape, double flops_per_cycle);

// Whether a product of short integers should be packed in groups, however thin it is. That holds if
// it is large and a kernel takes them without widening, since any other kernel must convert them.
bool repays_groups(const Shape& shape, const Thresholds& thresholds, const Options& options,
                   const Cpu& cpu);

// A kernel call may be a quarter deeper than KC, rather than leave a shallow remainder.
constexpr Index with_slack(Index depth) { return depth + depth / 4; }

struct PlanBuilder {
  // Plans the product or, if `transposed`, C' = B' A'. `thresholds` guide the choice of the kernel,
  // and are then replaced by those of the chosen family.
  PlanBuilder(const Shape& product, bool transposed, Style style, const Thresholds& thresholds,
              const Options& options, const Cpu& cpu);

  const Kernel& kernel() const { return *plan.kernel; }

  // The size of this many packed lines: over all of K, and over one kernel call.
  Index bytes(Index lines) const { return lines * shape.k * size_of(kernel().b.type); }
  Index kc_bytes(Index lines) const;
  bool fits_l1(Index lines) const { return bytes(lines) <= cpu->l1d; }

  // Whether threads that take bands of C should take columns, so that each reads only a part of B.
  bool prefers_bands_of_columns() const {
    return plan.cols > thresholds.wide_ratio * plan.rows && plan.depth > plan.rows;
  }

  // Returns a tile's side of about `length`, in whole micro-panels of `width`. It aims at the same
  // number of tiles for every thread, but makes none shorter than `shortest` for that.
  Index tile_length(Index total, Index length, Index width, Index shortest) const;

  Shape shape;  // after any transposition
  const Cpu* cpu;
  Thresholds thresholds;
  Plan plan;
  int threads = 1;  // for each product of a stack
  bool a_in_place = false;
  bool b_in_place = false;

 private:
  void choose_kernel(Style style, const Options& options);
  void choose_threads(const Options& options);
  Index nominal_kc() const;
  bool finds_groups_in_a() const;
  // Whether the kernel can read an operand in place. A plain one must be `adjacent`, which means
  // contiguous in a direction that suits the kernel.
  bool can_read(const Storage& storage, const Layout& layout, bool adjacent) const;
};

}  // namespace sfc
