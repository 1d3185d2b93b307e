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

Index long_tile(const PlanBuilder& d, Index usual) {
  return std::max(usual, std::min(kLongestTile, kTaskElements / std::min(d.shape.k, d.plan.kc)));
}

bool a_stays_in_l2(const PlanBuilder& d) {
  return d.plan.rows <= d.thresholds->resident_lines && d.kc_bytes(d.plan.rows) <= d.cpu->l2 / 2;
}

bool b_stays_in_l2(const PlanBuilder& d) {
  return d.plan.cols <= d.thresholds->resident_lines && d.kc_bytes(d.plan.cols) <= d.cpu->l2 / 4;
}

// logical: booleans as bits.

bool is_logical(const PlanBuilder& d) { return d.kernel().style == Style::logical; }

bool is_small_logical(const PlanBuilder& d) {
  const bool is_one_tile = d.plan.grid_rows() == 1 && d.plan.grid_cols() == 1;
  const bool is_scanned = d.shape.m == 1 && d.shape.a.depth_adjacent && d.shape.b.depth_adjacent;
  return is_logical(d) && (is_one_tile || is_scanned) && can_be_one_call(d);
}

void fill_logical(PlanBuilder& d) {
  constexpr Index kLongestKc = 65536;  // Ctrl-C is only noticed between kernel calls.
  d.plan.kc = kLongestKc;
}

// dot: inner products along K.

// The register blocks of the dot kernels.
constexpr Index kDotRows = 4;
constexpr Index kDotRowsOfWideBlocks = 3;
constexpr Index kDotCols = 4;

bool is_dot(const PlanBuilder& d) { return d.kernel().style == Style::dot; }

bool is_small_dot(const PlanBuilder& d) {
  const bool reads_b_once = d.plan.rows < kDotRows;
  return is_dot(d) && can_be_one_call(d) &&
         (reads_b_once || d.bytes(band_of(d).cols) <= d.cpu->l2 / 4);
}

void fill_dot(PlanBuilder& d) {
  // A task reads about `kElementsOfTask` of A, in a tile of these sizes. Zen 3.
  constexpr Index kLongestKc = 16384;
  constexpr Index kElementsOfTask = 65536;
  constexpr Range kTileRows{16, 4096};
  constexpr Index kTileCols = 24;
  constexpr Index kTransposedRows = 32;

  Plan& p = d.plan;
  const Index half_l1 = d.cpu->l1d / 2 / size_of(d.kernel().b.type);
  const Index cols =
      p.cols <= kTileCols ? p.cols : d.tile_length(p.cols, kTileCols, kDotCols, kDotCols);
  p.tile_cols = round_up(cols, 2);
  // A block's rows stay in L1 while the columns pass, unless they are read only once.
  if (d.a_in_place && d.b_in_place) {
    p.kc = p.cols <= d.thresholds->inner_lines_for(d.kernel()) ? kLongestKc : half_l1 / kDotRows;
  } else {
    p.kc = half_l1 / std::min(p.rows + p.cols, kDotRows);
  }
  const Index task_rows =
      std::max(kTileRows.begin, kElementsOfTask / p.depth / std::max<Index>(cols / kDotCols, 1));
  const Index row_step = cols > 2 ? 2 * kDotRowsOfWideBlocks : kDotRows;
  const Index shortest = cols < p.cols ? p.rows : kDotRows * kDotRowsOfWideBlocks;
  // A column-major A is transposed in blocks that take whole cache lines of each column.
  const Index least_rows = d.shape.a.along_depth ? kDotRows : kTransposedRows;
  p.tile_rows = d.a_in_place ? d.tile_length(p.rows, task_rows, row_step, shortest)
                             : std::max(half_l1 / p.depth / kDotRows * kDotRows, least_rows);
  p.tile_rows = std::min(p.tile_rows, kTileRows.end);
}

// All the strategies below use outer products.

// Whether enough rows of A pass over a narrow B to repay packing it. A complex row counts twice.
bool repays_packing_b(const PlanBuilder& d) {
  const bool is_in_l1 = d.fits_l1(d.plan.cols) || d.plan.cols < d.kernel().nr();
  return d.plan.rows * parts_of(d.kernel().accumulator_type) >
         (is_in_l1 ? d.thresholds->rows_for_b_in_l1 : d.thresholds->rows_for_b_in_l2);
}

// Whether B's rows are long enough to stream, and B is too large to stay in L2. Streaming reads A
// out of order, so A must be much smaller than B.
bool streams_b(const PlanBuilder& d, Index cols) {
  const Shape& s = d.shape;
  return !s.b.packed && !s.b.along_depth && !s.is_triangular() && !d.plan.has_fixed_order &&
         cols * size_of(d.kernel().b.type) >= d.thresholds->least_stream_bytes &&
         d.bytes(cols) > d.cpu->l2 && cols >= d.thresholds->wide_ratio * d.plan.rows;
}

bool is_shallow(const PlanBuilder& d) {
  return d.shape.m * parts_of(d.shape.c_type) <= d.thresholds->shallow_rows;
}

Index streams_for(const PlanBuilder& d) { return d.thresholds->streams * (is_shallow(d) ? 1 : 2); }

void fill_small_outer(PlanBuilder& d) {
  fill_small(d);
  if (d.b_in_place && streams_b(d, d.plan.tile_cols)) d.plan.streams = streams_for(d);
}

bool is_small(const PlanBuilder& d) {
  const Band band = band_of(d);
  // Long rows of A from beyond L2 need prefetching, which only the driver arranges.
  const bool a_is_far = d.shape.a.along_depth && d.plan.depth > d.thresholds->long_depth &&
                        d.bytes(band.rows) > d.cpu->l2;
  if (a_is_far || !can_be_one_call(d)) return false;
  if (d.bytes(band.cols) <= 2 * d.cpu->l1d) return true;
  if (d.plan.depth <= d.thresholds->short_depth) return d.bytes(band.cols) <= d.cpu->l2 / 2;
  // With few rows, B may be as large as L2, or any size if it can be streamed.
  return band.rows <= d.thresholds->few_rows &&
         (d.bytes(band.cols) <= d.cpu->l2 || streams_b(d, band.cols));
}

// tall, for a small Gram matrix: C is one tile, of which the kernel skips the lower triangle, and
// the threads take layers of K.

bool is_small_gram(const PlanBuilder& d) {
  return d.shape.is_triangular() && d.kernel().style == Style::vector &&
         d.plan.rows <= d.thresholds->resident_lines && d.plan.depth >= d.threads * d.plan.rows;
}

void fill_small_gram(PlanBuilder& d) {
  Plan& p = d.plan;
  p.tile_rows = round_up(p.rows, std::lcm(d.kernel().mr(), 2));
  p.tile_cols = round_up(p.cols, d.kernel().nr());
  p.kc = std::min(p.kc, d.cpu->l2 / 2 / (p.rows + p.cols) / size_of(d.kernel().b.type));
  d.a_in_place &= d.shape.a.along_depth;
  d.b_in_place = false;
}

// The bands of a triangle differ in length, so threads need several each to even that out.
void thin_bands_of_triangle(PlanBuilder& d) {
  constexpr Index kTriangleBandsPerThread = 4;  // Zen 5
  if (!d.shape.is_triangular() || d.threads == 1) return;
  const Index rows = ceil_div(d.plan.rows, kTriangleBandsPerThread * d.threads);
  d.plan.tile_rows = std::min(d.plan.tile_rows, round_up(rows, std::lcm(d.kernel().mr(), 2)));
}

// tall, with one band for each thread: the product is so small that sharing packed panels between
// cores would cost more than it saves.

bool is_banded(const PlanBuilder& d) {
  return d.kernel().style == Style::vector && d.threads > 1 && a_stays_in_l2(d) &&
         d.bytes(d.plan.cols) <= d.cpu->l2 / d.thresholds->banded_parts_of_l2 &&
         d.plan.rows >= 2 * d.kernel().mr() * d.threads;
}

void fill_banded(PlanBuilder& d) {
  d.plan.tile_rows = round_up(ceil_div(d.plan.rows, d.threads), std::lcm(d.kernel().mr(), 2));
  thin_bands_of_triangle(d);
  d.plan.tile_cols = round_up(d.plan.cols, d.kernel().nr());
}

// tall: B stays in cache, and A passes through once.

bool is_tall(const PlanBuilder& d) {
  const Plan& p = d.plan;

  return d.kernel().style == Style::vector && b_stays_in_l2(d) &&
         (p.rows > p.cols || !a_stays_in_l2(d));
}

void fill_tall(PlanBuilder& d) {
  Plan& p = d.plan;
  const Kernel& kernel = d.kernel();
  p.tile_rows = d.tile_length(p.rows, long_tile(d, p.tile_rows), kernel.mr(), kernel.mr());
  thin_bands_of_triangle(d);
  p.tile_cols = round_up(p.cols, kernel.nr());
  d.b_in_place &= d.shape.b.packed || !repays_packing_b(d);
  if (!d.shape.a.along_depth) {
    d.a_in_place &=
        d.fits_l1(p.rows) || p.rows * size_of(kernel.a.type) <= d.thresholds->short_line_bytes;
    if (p.cols <= kernel.nr() || d.a_in_place) p.kc = std::min(p.kc, d.thresholds->strided_depth);
  }
}

// wide: A stays in cache, and B passes through once.

bool is_wide(const PlanBuilder& d) { return d.kernel().style == Style::vector && a_stays_in_l2(d); }

void fill_wide(PlanBuilder& d) {
  Plan& p = d.plan;
  const Thresholds& thresholds = *d.thresholds;
  const Index width = d.kernel().nr();
  d.a_in_place &= (p.cols <= thresholds.resident_lines && d.shape.a.along_depth) ||
                  d.fits_l1(p.rows) || p.rows <= thresholds.streamed_rows;
  d.b_in_place &= d.shape.b.packed || d.fits_l1(p.cols) || p.rows <= thresholds.few_rows ||
                  (p.cols <= thresholds.one_tile_cols && !repays_packing_b(d));
  p.tile_rows = round_up(p.rows, d.kernel().mr());
  // One or two rows read several packed micro-panels at once. A quantised kernel also takes fewer,
  // so its tiles need only be whole micro-panels.
  const Index cols_at_once =
      d.shape.b.packed && p.rows <= 2 ? kMicroPanelsForOneRow * width : width;
  const Index step = d.shape.is_quantized() ? width : cols_at_once;
  const bool is_one_tile =
      p.cols <= thresholds.one_tile_cols || (d.fits_l1(p.cols) && d.b_in_place && d.threads == 1);
  p.tile_cols =
      is_one_tile
          ? round_up(p.cols, width)
          : d.tile_length(p.cols, long_tile(d, std::max(p.tile_cols, cols_at_once)), step, step);
}

// wide, streamed: B is read as long pieces of a few rows at a time, which memory delivers best.

bool streams_in_place(const PlanBuilder& d) {
  // Rows that are a multiple of this many bytes apart share a set of L1, and evict each other.
  constexpr Index kWayBytes = 4096;
  const bool aliases_in_l1 = d.plan.cols * size_of(d.kernel().b.type) % kWayBytes == 0;
  const Index lines = d.shape.m * parts_of(d.shape.c_type);
  return d.b_in_place && (aliases_in_l1 ? lines <= d.thresholds->few_rows
                                        : d.shape.m <= d.thresholds->streamed_rows);
}

bool is_streamed(const PlanBuilder& d) {
  return is_wide(d) && streams_b(d, d.plan.cols) &&
         (streams_in_place(d) ||
          (d.shape.m <= d.thresholds->thin_lines && d.plan.cols >= d.thresholds->resident_lines));
}

void fill_streamed(PlanBuilder& d) {
  // The kernels for one and two rows take up to this many micro-panels at once.
  constexpr Index kMicroPanelsForLoneRows = 8;
  const bool in_place = streams_in_place(d);
  fill_wide(d);
  d.b_in_place = in_place;
  Plan& p = d.plan;
  const Thresholds& thresholds = *d.thresholds;
  const Layout& b = d.kernel().b;
  const Index piece = is_shallow(d) ? thresholds.shallow_stream_bytes : thresholds.stream_bytes;
  Index tiles =
      ceil_div(p.cols * size_of(b.type), in_place ? piece : thresholds.packed_stream_bytes);
  // Threads take layers of K, which keeps the pieces long, unless K is too short for that.
  if (p.depth < d.threads * thresholds.long_depth) tiles = round_up(tiles, d.threads);
  const Index step = p.rows <= 2 ? kMicroPanelsForLoneRows * b.width : b.width;
  p.tile_cols = std::min(round_up(p.cols, b.width), round_up(ceil_div(p.cols, tiles), step));
  p.streams = d.b_in_place ? streams_for(d) : 0;
  p.kc = d.b_in_place ? thresholds.stream_depth : thresholds.packed_stream_depth;
}

// tiled: the paper's grid.

void fill_tiled(PlanBuilder& d) {
  constexpr Index kMostWidening = 16;         // keeps scratch accumulators in L2; assumed
  constexpr Index kMostTriangleWidening = 4;  // Zen 5
  if (d.kernel().style != Style::vector) return;
  d.a_in_place &= d.plan.cols <= d.thresholds->resident_lines && d.shape.a.along_depth;
  d.b_in_place &= d.shape.b.packed;
  // A short K leaves room for wider tiles, whose longer rows of C are cheaper to write. But
  // a tile on the diagonal of a triangle costs a further pass, so those stay narrower.
  const Index most = d.shape.keeps_other_triangle() ? kMostTriangleWidening : kMostWidening;
  d.plan.tile_cols *= std::clamp<Index>(d.plan.kc / d.plan.depth, 1, most);
  // A sink may write each tile to several matrices, and long rows are cheaper to write.
  if (d.shape.has_sink) d.plan.tile_cols *= 2;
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
