#include "plan/strategies.hpp"

#include <algorithm>
#include <numeric>

#include "plan/one_call.hpp"

namespace sfc {
namespace {

// With a short K, a tile is made longer, until its length times its depth is this many elements.
// That repays handing it out as a task. The limit keeps its accumulators in cache. Zen 3.
constexpr Index kTaskElements = 8192;
constexpr Index kLongestTile = 512;

Index long_tile(const PlanBuilder& builder, Index usual) {
  return std::max(
      usual, std::min(kLongestTile, kTaskElements / std::min(builder.shape.k, builder.plan.kc)));
}

bool a_stays_in_l2(const PlanBuilder& builder) {
  return builder.plan.rows <= builder.thresholds->resident_lines &&
         builder.kc_bytes(builder.plan.rows) <= builder.cpu->l2 / 2;
}

bool b_stays_in_l2(const PlanBuilder& builder) {
  return builder.plan.cols <= builder.thresholds->resident_lines &&
         builder.kc_bytes(builder.plan.cols) <= builder.cpu->l2 / 4;
}

// logical: booleans as bits.

bool is_logical(const PlanBuilder& builder) { return builder.kernel().style == Style::logical; }

bool is_small_logical(const PlanBuilder& builder) {
  const bool is_one_tile = builder.plan.grid_rows() == 1 && builder.plan.grid_cols() == 1;
  const bool is_scanned =
      builder.shape.m == 1 && builder.shape.a.depth_adjacent && builder.shape.b.depth_adjacent;
  return is_logical(builder) && (is_one_tile || is_scanned) && can_be_one_call(builder);
}

void fill_logical(PlanBuilder& builder) {
  constexpr Index kLongestKc = 65536;  // Ctrl-C is only noticed between kernel calls.
  builder.plan.kc = kLongestKc;
}

// dot: inner products along K.

// The register blocks of the dot kernels.
constexpr Index kDotRows = 4;
constexpr Index kDotRowsOfWideBlocks = 3;
constexpr Index kDotCols = 4;

bool is_dot(const PlanBuilder& builder) { return builder.kernel().style == Style::dot; }

bool is_small_dot(const PlanBuilder& builder) {
  const bool reads_b_once = builder.plan.rows < kDotRows;
  return is_dot(builder) && can_be_one_call(builder) &&
         (reads_b_once || builder.bytes(band_of(builder).cols) <= builder.cpu->l2 / 4);
}

void fill_dot(PlanBuilder& builder) {
  // A task reads about `kElementsOfTask` of A, in a tile of these sizes. Zen 3.
  constexpr Index kLongestKc = 16384;
  constexpr Index kElementsOfTask = 65536;
  constexpr Range kTileRows{16, 4096};
  constexpr Index kTileCols = 24;
  constexpr Index kTransposedRows = 32;

  Plan& plan = builder.plan;
  const Index half_l1 = builder.cpu->l1d / 2 / size_of(builder.kernel().b.type);
  const Index cols = plan.cols <= kTileCols
                         ? plan.cols
                         : builder.tile_length(plan.cols, kTileCols, kDotCols, kDotCols);
  plan.tile_cols = round_up(cols, 2);
  // A block's rows stay in L1 while the columns pass, unless they are read only once.
  if (builder.a_in_place && builder.b_in_place) {
    plan.kc = plan.cols <= builder.thresholds->inner_lines_for(builder.kernel())
                  ? kLongestKc
                  : half_l1 / kDotRows;
  } else {
    plan.kc = half_l1 / std::min(plan.rows + plan.cols, kDotRows);
  }
  const Index task_rows =
      std::max(kTileRows.begin, kElementsOfTask / plan.depth / std::max<Index>(cols / kDotCols, 1));
  const Index row_step = cols > 2 ? 2 * kDotRowsOfWideBlocks : kDotRows;
  const Index shortest = cols < plan.cols ? plan.rows : kDotRows * kDotRowsOfWideBlocks;
  // A column-major A is transposed in blocks that take whole cache lines of each column.
  const Index least_rows = builder.shape.a.along_depth ? kDotRows : kTransposedRows;
  plan.tile_rows = builder.a_in_place
                       ? builder.tile_length(plan.rows, task_rows, row_step, shortest)
                       : std::max(half_l1 / plan.depth / kDotRows * kDotRows, least_rows);
  plan.tile_rows = std::min(plan.tile_rows, kTileRows.end);
}

// All the strategies below use outer products.

// Whether enough rows of A pass over a narrow B to repay packing it. A complex row counts twice.
bool repays_packing_b(const PlanBuilder& builder) {
  const bool is_in_l1 =
      builder.fits_l1(builder.plan.cols) || builder.plan.cols < builder.kernel().nr();
  return builder.plan.rows * parts_of(builder.kernel().accumulator_type) >
         (is_in_l1 ? builder.thresholds->rows_for_b_in_l1 : builder.thresholds->rows_for_b_in_l2);
}

// Whether B's rows are long enough to stream, and B is too large to stay in L2. Streaming reads A
// out of order, so A must be much smaller than B.
bool streams_b(const PlanBuilder& builder, Index cols) {
  const Shape& shape = builder.shape;
  return !shape.b.packed && !shape.b.along_depth && !shape.is_triangular() &&
         !builder.plan.has_fixed_order &&
         cols * size_of(builder.kernel().b.type) >= builder.thresholds->least_stream_bytes &&
         builder.bytes(cols) > builder.cpu->l2 &&
         cols >= builder.thresholds->wide_ratio * builder.plan.rows;
}

bool is_shallow(const PlanBuilder& builder) {
  return builder.shape.m * parts_of(builder.shape.c_type) <= builder.thresholds->shallow_rows;
}

Index streams_for(const PlanBuilder& builder) {
  return builder.thresholds->streams * (is_shallow(builder) ? 1 : 2);
}

void fill_small_outer(PlanBuilder& builder) {
  fill_small(builder);
  if (builder.b_in_place && streams_b(builder, builder.plan.tile_cols))
    builder.plan.streams = streams_for(builder);
}

bool is_small(const PlanBuilder& builder) {
  const Band band = band_of(builder);
  // Long rows of A from beyond L2 need prefetching, which only the driver arranges.
  const bool a_is_far = builder.shape.a.along_depth &&
                        builder.plan.depth > builder.thresholds->long_depth &&
                        builder.bytes(band.rows) > builder.cpu->l2;
  if (a_is_far || !can_be_one_call(builder)) return false;
  if (builder.bytes(band.cols) <= 2 * builder.cpu->l1d) return true;
  if (builder.plan.depth <= builder.thresholds->short_depth)
    return builder.bytes(band.cols) <= builder.cpu->l2 / 2;
  // With few rows, B may be as large as L2, or any size if it can be streamed.
  return band.rows <= builder.thresholds->few_rows &&
         (builder.bytes(band.cols) <= builder.cpu->l2 || streams_b(builder, band.cols));
}

// tall, for a small Gram matrix: C is one tile, of which the kernel skips the lower triangle, and
// the threads take layers of K.

bool is_small_gram(const PlanBuilder& builder) {
  return builder.shape.is_triangular() && builder.kernel().style == Style::vector &&
         builder.plan.rows <= builder.thresholds->resident_lines &&
         builder.plan.depth >= builder.threads * builder.plan.rows;
}

void fill_small_gram(PlanBuilder& builder) {
  Plan& plan = builder.plan;
  plan.tile_rows = round_up(plan.rows, std::lcm(builder.kernel().mr(), 2));
  plan.tile_cols = round_up(plan.cols, builder.kernel().nr());
  plan.kc = std::min(
      plan.kc, builder.cpu->l2 / 2 / (plan.rows + plan.cols) / size_of(builder.kernel().b.type));
  builder.a_in_place &= builder.shape.a.along_depth;
  builder.b_in_place = false;
}

// The bands of a triangle differ in length, so threads need several each to even that out.
void thin_bands_of_triangle(PlanBuilder& builder) {
  constexpr Index kTriangleBandsPerThread = 4;  // Zen 5
  if (!builder.shape.is_triangular() || builder.threads == 1) return;
  const Index rows = ceil_div(builder.plan.rows, kTriangleBandsPerThread * builder.threads);
  builder.plan.tile_rows =
      std::min(builder.plan.tile_rows, round_up(rows, std::lcm(builder.kernel().mr(), 2)));
}

// tall, with one band for each thread: the product is so small that sharing packed panels between
// cores would cost more than it saves.

bool is_banded(const PlanBuilder& builder) {
  return builder.kernel().style == Style::vector && builder.threads > 1 && a_stays_in_l2(builder) &&
         builder.bytes(builder.plan.cols) <=
             builder.cpu->l2 / builder.thresholds->banded_parts_of_l2 &&
         builder.plan.rows >= 2 * builder.kernel().mr() * builder.threads;
}

void fill_banded(PlanBuilder& builder) {
  builder.plan.tile_rows =
      round_up(ceil_div(builder.plan.rows, builder.threads), std::lcm(builder.kernel().mr(), 2));
  thin_bands_of_triangle(builder);
  builder.plan.tile_cols = round_up(builder.plan.cols, builder.kernel().nr());
}

// tall: B stays in cache, and A passes through once.

bool is_tall(const PlanBuilder& builder) {
  const Plan& plan = builder.plan;

  return builder.kernel().style == Style::vector && b_stays_in_l2(builder) &&
         (plan.rows > plan.cols || !a_stays_in_l2(builder));
}

void fill_tall(PlanBuilder& builder) {
  Plan& plan = builder.plan;
  const Kernel& kernel = builder.kernel();
  plan.tile_rows =
      builder.tile_length(plan.rows, long_tile(builder, plan.tile_rows), kernel.mr(), kernel.mr());
  thin_bands_of_triangle(builder);
  plan.tile_cols = round_up(plan.cols, kernel.nr());
  builder.b_in_place &= builder.shape.b.packed || !repays_packing_b(builder);
  if (!builder.shape.a.along_depth) {
    builder.a_in_place &= builder.fits_l1(plan.rows) || plan.rows * size_of(kernel.a.type) <=
                                                            builder.thresholds->short_line_bytes;
    if (plan.cols <= kernel.nr() || builder.a_in_place)
      plan.kc = std::min(plan.kc, builder.thresholds->strided_depth);
  }
}

// wide: A stays in cache, and B passes through once.

bool is_wide(const PlanBuilder& builder) {
  return builder.kernel().style == Style::vector && a_stays_in_l2(builder);
}

void fill_wide(PlanBuilder& builder) {
  Plan& plan = builder.plan;
  const Thresholds& thresholds = *builder.thresholds;
  const Index width = builder.kernel().nr();
  builder.a_in_place &= (plan.cols <= thresholds.resident_lines && builder.shape.a.along_depth) ||
                        builder.fits_l1(plan.rows) || plan.rows <= thresholds.streamed_rows;
  builder.b_in_place &= builder.shape.b.packed || builder.fits_l1(plan.cols) ||
                        plan.rows <= thresholds.few_rows ||
                        (plan.cols <= thresholds.one_tile_cols && !repays_packing_b(builder));
  plan.tile_rows = round_up(plan.rows, builder.kernel().mr());
  // One or two rows read several packed micro-panels at once. A quantised kernel also takes fewer,
  // so its tiles need only be whole micro-panels.
  const Index cols_at_once =
      builder.shape.b.packed && plan.rows <= 2 ? kMicroPanelsForOneRow * width : width;
  const Index step = builder.shape.is_quantized() ? width : cols_at_once;
  const bool is_one_tile =
      plan.cols <= thresholds.one_tile_cols ||
      (builder.fits_l1(plan.cols) && builder.b_in_place && builder.threads == 1);
  plan.tile_cols =
      is_one_tile
          ? round_up(plan.cols, width)
          : builder.tile_length(
                plan.cols, long_tile(builder, std::max(plan.tile_cols, cols_at_once)), step, step);
}

// wide, streamed: B is read as long pieces of a few rows at a time, which memory delivers best.

bool streams_in_place(const PlanBuilder& builder) {
  // Rows that are a multiple of this many bytes apart share a set of L1, and evict each other.
  constexpr Index kWayBytes = 4096;
  const bool aliases_in_l1 = builder.plan.cols * size_of(builder.kernel().b.type) % kWayBytes == 0;
  const Index lines = builder.shape.m * parts_of(builder.shape.c_type);
  return builder.b_in_place &&
         (aliases_in_l1 ? lines <= builder.thresholds->few_rows
                        : builder.shape.m <= builder.thresholds->streamed_rows);
}

bool is_streamed(const PlanBuilder& builder) {
  return is_wide(builder) && streams_b(builder, builder.plan.cols) &&
         (streams_in_place(builder) || (builder.shape.m <= builder.thresholds->thin_lines &&
                                        builder.plan.cols >= builder.thresholds->resident_lines));
}

void fill_streamed(PlanBuilder& builder) {
  // The kernels for one and two rows take up to this many micro-panels at once.
  constexpr Index kMicroPanelsForLoneRows = 8;
  const bool in_place = streams_in_place(builder);
  fill_wide(builder);
  builder.b_in_place = in_place;
  Plan& plan = builder.plan;
  const Thresholds& thresholds = *builder.thresholds;
  const Layout& b = builder.kernel().b;
  const Index piece =
      is_shallow(builder) ? thresholds.shallow_stream_bytes : thresholds.stream_bytes;
  Index tiles =
      ceil_div(plan.cols * size_of(b.type), in_place ? piece : thresholds.packed_stream_bytes);
  // Threads take layers of K, which keeps the pieces long, unless K is too short for that.
  if (plan.depth < builder.threads * thresholds.long_depth)
    tiles = round_up(tiles, builder.threads);
  const Index step = plan.rows <= 2 ? kMicroPanelsForLoneRows * b.width : b.width;
  plan.tile_cols =
      std::min(round_up(plan.cols, b.width), round_up(ceil_div(plan.cols, tiles), step));
  plan.streams = builder.b_in_place ? streams_for(builder) : 0;
  plan.kc = builder.b_in_place ? thresholds.stream_depth : thresholds.packed_stream_depth;
}

// tiled: the paper's grid.

void fill_tiled(PlanBuilder& builder) {
  constexpr Index kMostWidening = 16;         // keeps scratch accumulators in L2; assumed
  constexpr Index kMostTriangleWidening = 4;  // Zen 5
  if (builder.kernel().style != Style::vector) return;
  builder.a_in_place &=
      builder.plan.cols <= builder.thresholds->resident_lines && builder.shape.a.along_depth;
  builder.b_in_place &= builder.shape.b.packed;
  // A short K leaves room for wider tiles, whose longer rows of C are cheaper to write. But
  // a tile on the diagonal of a triangle costs a further pass, so those stay narrower.
  const Index most = builder.shape.keeps_other_triangle() ? kMostTriangleWidening : kMostWidening;
  builder.plan.tile_cols *= std::clamp<Index>(builder.plan.kc / builder.plan.depth, 1, most);
  // A sink may write each tile to several matrices, and long rows are cheaper to write.
  if (builder.shape.has_sink) builder.plan.tile_cols *= 2;
}

constexpr Strategy kStrategies[] = {
    {Path::small, kLogical, &is_small_logical, &fill_small},
    {Path::logical, kLogical, &is_logical, &fill_logical},
    {Path::small, kInner, &is_small_dot, &fill_small},
    {Path::dot, kInner, &is_dot, &fill_dot},
    {Path::small, kOuter, &is_small, &fill_small_outer},
    {Path::tall, kOuter, &is_small_gram, &fill_small_gram},
    {Path::tall, kOuter, &is_banded, &fill_banded},
    {Path::tall, kOuter, &is_tall, &fill_tall},
    {Path::wide, kOuter, &is_streamed, &fill_streamed},
    {Path::wide, kOuter, &is_wide, &fill_wide},
    {Path::tiled, kOuter, [](const PlanBuilder& /*builder*/) { return true; }, &fill_tiled},
};

}  // namespace

std::span<const Strategy> strategies() { return kStrategies; }

}  // namespace sfc
