#include "plan/one_call.hpp"

#include <algorithm>

#include "kernels/select.hpp"

namespace sfc {
namespace {

double cycles_per_thread(const PlanBuilder& builder) {
  return cycles_of(builder.shape, builder.kernel().flops_per_cycle) / builder.threads;
}

Index staged_bytes(const PlanBuilder& builder, Band band) {
  const Kernel& kernel = builder.kernel();
  return (builder.a_in_place ? 0 : band.rows * builder.plan.depth * size_of(kernel.a.type)) +
         (builder.b_in_place ? 0 : builder.bytes(band.cols)) +
         (builder.shape.can_accumulate_in_c(kernel.accumulator_type) &&
                  !builder.shape.keeps_other_triangle()
              ? 0
              : band.rows * band.cols * size_of(kernel.accumulator_type));
}

// The small path's copies are plain matrices. So a kernel with groups serves only if it needs no
// copy, and only for a single product, since not all of them take `Tile::repeat`.
bool suits_kernel(const PlanBuilder& builder) {
  const bool needs_no_copy = builder.a_in_place && builder.b_in_place;
  return reads_in_place(builder.kernel()) ||
         (builder.kernel().style == Style::vector && needs_no_copy && builder.shape.batch == 1);
}

bool can_be_cut(const Shape& shape) {
  return !shape.is_triangular() && !shape.a.derived && !shape.b.derived && !shape.a.packed;
}

// Whether giving each thread a band of C is faster than the driver's tiles and layers.
bool shares_well(const PlanBuilder& builder, Band band) {
  const Shape& shape = builder.shape;
  const Thresholds& thresholds = builder.thresholds;
  if (!can_be_cut(shape) || (shape.b.packed && shape.m < thresholds.rows_to_share)) return false;
  if (cycles_per_thread(builder) > thresholds.band_cycles && shape.k > thresholds.short_depth)
    return false;
  if (band.cols >= shape.n) return band.rows < shape.m;
  // Bands of columns cut a row-major B's rows short, so with a long K, layers are faster.
  return shape.b.along_depth || shape.k <= shape.m * thresholds.long_depth;
}

// Bands of rows are preferred: they divide more evenly, and no two threads write one cache line.
Band band_of_thread(const PlanBuilder& builder) {
  const Plan& plan = builder.plan;
  if (builder.threads == 1) return {plan.rows, plan.cols};
  if (!builder.shape.b.packed && builder.prefers_bands_of_columns())
    return {plan.rows, round_up(ceil_div(plan.cols, builder.threads), builder.kernel().nr())};
  const auto each =
      static_cast<Index>(1 + cycles_per_thread(builder) / builder.thresholds.band_cycles);
  const Index rows = round_up(ceil_div(plan.rows, builder.threads * each), 2);
  return {each > 1 ? std::max(rows, builder.kernel().tile_rows) : rows, plan.cols};
}

}  // namespace

Band band_of(const PlanBuilder& builder) {
  Band band = band_of_thread(builder);
  // With a short K, packing costs more than multiplying, and converting plain rows far less. So a
  // band that is too long for the buffer is cut into several that fit. A whole matrix of a stack
  // that threads share out, or a triangle, cannot be cut.
  constexpr Index kLeastRows = 64;  // enough to repay a call; assumed
  const Shape& shape = builder.shape;
  const Index fixed_bytes = staged_bytes(builder, {0, band.cols});
  const Index row_bytes = staged_bytes(builder, {1, band.cols}) - fixed_bytes;
  if (row_bytes == 0 || shape.k > builder.thresholds.short_depth || band.cols < builder.plan.cols ||
      builder.plan.splits_batch || !can_be_cut(shape) ||
      staged_bytes(builder, band) <= kSmallPathBytes)
    return band;
  const Index rows = (builder.cpu->l1d / 2 - fixed_bytes) / row_bytes / kLeastRows * kLeastRows;
  if (rows > 0) band.rows = std::min(band.rows, rows);
  return band;
}

bool can_be_one_call(const PlanBuilder& builder) {
  // From this M on, computing one triangle of a Gram matrix repays the driver's set-up.
  constexpr Index kSmallestToHalve = 32;
  const Shape& shape = builder.shape;
  const Band band = band_of(builder);
  const bool takes_elements_whole =
      builder.plan.rows == shape.m && builder.plan.cols == shape.n &&
      is_complex(shape.c_type) == is_complex(builder.kernel().accumulator_type);
  const bool repacks =
      (shape.a.packed && !builder.a_in_place) || (shape.b.packed && !builder.b_in_place);
  if (builder.plan.has_fixed_order && shape.k > with_slack(builder.plan.kc)) return false;
  return suits_kernel(builder) && takes_elements_whole && !repacks && !shape.has_sink &&
         !(shape.is_gram() && shape.m >= kSmallestToHalve) &&
         (builder.threads == 1 || shares_well(builder, band)) &&
         cycles_per_thread(builder) * real(band.rows) / real(shape.m) < kLongestTaskCycles &&
         staged_bytes(builder, band) <= kSmallPathBytes;
}

void fill_one_call(PlanBuilder& builder) {
  Plan& plan = builder.plan;
  const Band band = band_of(builder);
  plan.tile_rows = band.rows;
  plan.tile_cols = band.cols;
  plan.kc = plan.depth;
  if (builder.shape.is_gram()) plan.computed = Triangle::both;
  // The kernel visits the same register block of every item in turn, so all items must stay in L1.
  // For just a few items, that is slower than finishing one after another. Zen 3 and Ice Lake.
  constexpr Index kFewestItems = 8;
  const Index item_bytes = builder.bytes(plan.rows + plan.cols) +
                           plan.rows * plan.cols * size_of(builder.kernel().accumulator_type);
  const bool is_one_block = plan.rows == 1 && plan.cols == 1 && staged_bytes(builder, band) == 0;
  const Index fitting = std::min(builder.cpu->l1d / 4, kSmallPathBytes) / item_bytes;
  plan.items_per_call = is_one_block ? builder.shape.batch : fitting < kFewestItems ? 1 : fitting;
}

}  // namespace sfc
