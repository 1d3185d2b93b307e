#include "plan/strategies.hpp"

#include <algorithm>
#include <numeric>
#include <optional>
#include <stdexcept>
#include <utility>

#include "plan/formulations.hpp"
#include "plan/one_call.hpp"

namespace sfc {
namespace {

// The register blocks of the dot kernels.
constexpr Index kDotRows = 4;
constexpr Index kDotRowsOfWideBlocks = 3;
constexpr Index kDotCols = 4;

// Rows that are a multiple of this many bytes apart share a set of L1, and evict each other.
constexpr Index kPageBytes = 4096;

// Each strategy is a condition and a way to fill the plan. The table follows this class.
struct Strategies : PlanBuilder {
  using PlanBuilder::PlanBuilder;

  // logical: booleans as bits.

  bool is_logical() const { return kernel().style == Style::logical; }

  bool is_small_logical() const {
    const bool is_one_tile = plan.grid_rows() == 1 && plan.grid_cols() == 1;
    const bool is_scanned = shape.m == 1 && shape.a.depth_adjacent && shape.b.depth_adjacent;
    return is_logical() && (is_one_tile || is_scanned) && can_be_one_call(*this);
  }

  void fill_small() { fill_one_call(*this); }

  void fill_logical() {
    constexpr Index kLongestKc = 65536;  // Ctrl-C is only noticed between kernel calls.
    plan.kc = kLongestKc;
  }

  // dot: inner products along K.

  bool is_dot() const { return kernel().style == Style::dot; }

  bool is_small_dot() const {
    const bool reads_b_once = plan.rows < kDotRows;
    return is_dot() && can_be_one_call(*this) &&
           (reads_b_once || bytes(band_of(*this).cols) <= cpu->l2 / 4);
  }

  void fill_dot() {
    // A task reads about `kElementsOfTask` of A, in a tile of these sizes. Zen 3.
    constexpr Index kLongestKc = 16384;
    constexpr Index kElementsOfTask = 65536;
    constexpr Range kTileRows{16, 4096};
    constexpr Index kTileCols = 24;
    constexpr Index kTransposedRows = 32;

    const Index half_l1 = cpu->l1d / 2 / size_of(kernel().b.type);
    const Index cols =
        plan.cols <= kTileCols ? plan.cols : tile_length(plan.cols, kTileCols, kDotCols, kDotCols);
    plan.tile_cols = round_up(cols, 2);
    // A block's rows stay in L1 while the columns pass, unless they are read only once.
    if (a_in_place && b_in_place) {
      plan.kc = plan.cols <= thresholds.inner_lines_for(kernel()) ? kLongestKc : half_l1 / kDotRows;
    } else {
      plan.kc = half_l1 / std::min(plan.rows + plan.cols, kDotRows);
    }
    const Index task_rows = std::max(
        kTileRows.begin, kElementsOfTask / plan.depth / std::max<Index>(cols / kDotCols, 1));
    const Index row_step = cols > 2 ? 2 * kDotRowsOfWideBlocks : kDotRows;
    const Index shortest = cols < plan.cols ? plan.rows : kDotRows * kDotRowsOfWideBlocks;
    // A column-major A is transposed in blocks that take whole cache lines of each column.
    const Index least_rows = shape.a.along_depth ? kDotRows : kTransposedRows;
    plan.tile_rows = a_in_place ? tile_length(plan.rows, task_rows, row_step, shortest)
                                : std::max(half_l1 / plan.depth / kDotRows * kDotRows, least_rows);
    plan.tile_rows = std::min(plan.tile_rows, kTileRows.end);
  }

  // All the strategies below use outer products.

  bool is_vector() const { return kernel().style == Style::vector; }

  bool a_stays_in_l2() const {
    return plan.rows <= thresholds.resident_lines && kc_bytes(plan.rows) <= cpu->l2 / 2;
  }

  bool b_stays_in_l2() const {
    return plan.cols <= thresholds.resident_lines && kc_bytes(plan.cols) <= cpu->l2 / 4;
  }

  // Whether a thread has enough rows of A to repay packing a narrow B. A complex row counts twice.
  bool repays_packing_b() const {
    const bool is_in_l1 = fits_l1(plan.cols) || plan.cols < kernel().nr();
    return plan.rows / threads * parts_of(kernel().accumulator_type) >
           (is_in_l1 ? thresholds.rows_for_b_in_l1 : thresholds.rows_for_b_in_l2);
  }

  // With a short K, a tile is made longer, until its length times its depth is `kTaskElements`.
  // That repays handing it out as a task. The limit keeps its accumulators in cache. Zen 3.
  Index long_tile(Index usual) const {
    constexpr Index kTaskElements = 8192;
    constexpr Index kLongestTile = 512;
    return std::max(usual, std::min(kLongestTile, kTaskElements / std::min(shape.k, plan.kc)));
  }

  // Whether B's rows are long enough to stream, and B is too large to stay in L2. Streaming reads A
  // out of order, so A must be much smaller than B.
  bool streams_b(Index cols) const {
    return !shape.b.packed && !shape.b.along_depth && !shape.is_triangular() &&
           !plan.has_fixed_order && bytes(cols) > cpu->l2 &&
           cols >= thresholds.wide_ratio * plan.rows &&
           cols * size_of(kernel().b.type) >= thresholds.least_stream_bytes;
  }

  // With more than two rows of A, loading the accumulators costs more, so there are more streams.
  Index stream_count() const {
    return thresholds.streams * (shape.m * parts_of(shape.c_type) <= 2 ? 1 : 2);
  }

  // small: one kernel call for each band of C.

  bool is_small() const {
    const Band band = band_of(*this);
    // Long rows of A from beyond L2 need prefetching, which only the driver arranges.
    const bool a_is_far =
        shape.a.along_depth && plan.depth > thresholds.long_depth && bytes(band.rows) > cpu->l2;
    if (a_is_far || !can_be_one_call(*this)) return false;
    if (plan.depth <= thresholds.short_depth)
      return bytes(band.cols) <= std::max(2 * cpu->l1d, cpu->l2 / 2);
    // Only the driver can pack B, which then no longer straddles cache lines or collides in L1.
    const bool needs_packing =
        b_in_place && !shape.b.packed && !fits_l1(band.cols) && repays_packing_b();
    if (bytes(band.cols) <= 2 * cpu->l1d) return !needs_packing;
    // With few rows, B may be as large as L2, or any size if it can be streamed.
    return band.rows <= thresholds.few_rows &&
           (bytes(band.cols) <= cpu->l2 || streams_b(band.cols));
  }

  void fill_small_outer() {
    fill_small();
    if (b_in_place && streams_b(plan.tile_cols)) plan.streams = stream_count();
  }

  // tall, for a small Gram matrix: C is one tile, of which the kernel skips the lower triangle, and
  // the threads take layers of K.

  bool is_small_gram() const {
    return shape.is_triangular() && is_vector() && plan.rows <= thresholds.resident_lines &&
           plan.depth >= threads * plan.rows;
  }

  void fill_small_gram() {
    plan.tile_rows = round_up(plan.rows, std::lcm(kernel().mr(), 2));
    plan.tile_cols = round_up(plan.cols, kernel().nr());
    plan.kc = std::min(plan.kc, cpu->l2 / 2 / (plan.rows + plan.cols) / size_of(kernel().b.type));
    a_in_place &= shape.a.along_depth;
    b_in_place = false;
  }

  // The bands of a triangle differ in length, so threads need several each to even that out.
  void thin_bands_of_triangle() {
    if (!shape.is_triangular() || threads == 1) return;
    const Index rows = ceil_div(plan.rows, kTasksPerThread * threads);
    plan.tile_rows = std::min(plan.tile_rows, round_up(rows, std::lcm(kernel().mr(), 2)));
  }

  // tall: B stays in cache, and A passes through once.

  // Threads that take whole rows of C seldom write the same cache line. That also suits a wider
  // product, if each has enough rows to repay reading all of B.
  bool suits_bands_of_rows() const {
    const Index rows = plan.rows / threads;
    const bool b_may_be_large =
        rows >= thresholds.rows_for_large_b &&
        plan.cols * size_of(kernel().accumulator_type) <= thresholds.short_row_bytes;
    return rows >= 2 * kernel().mr() && !prefers_bands_of_columns() &&
           bytes(plan.cols) <= (b_may_be_large ? cpu->l2 / 2 : thresholds.width * cpu->l2 / 8);
  }

  bool is_tall() const {
    return is_vector() && (suits_bands_of_rows() ||
                           (b_stays_in_l2() && (plan.rows > plan.cols || !a_stays_in_l2())));
  }

  void fill_tall() {
    b_in_place &= shape.b.packed || !repays_packing_b();
    const bool has_near_columns =
        a_stays_in_l2() || plan.rows * size_of(kernel().a.type) <= thresholds.short_line_bytes;
    a_in_place &= shape.a.along_depth || fits_l1(plan.rows) ||
                  (has_near_columns && plan.cols <= thresholds.one_tile_cols);
    Index rows = long_tile(plan.tile_rows);
    // Accumulators in scratch should still be near when they are rounded.
    if (const Type type = kernel().accumulator_type; !shape.can_accumulate_in_c(type))
      rows = std::clamp(cpu->l2 / 8 / (plan.cols * size_of(type)), kernel().mr(), rows);
    // A thread with few tiles needs them even, more than it needs whole register blocks.
    const bool has_few_tiles = threads > 1 && plan.rows < kTasksPerThread * threads * rows;
    const Index step = has_few_tiles && a_in_place && shape.a.along_depth ? 1 : kernel().mr();
    plan.tile_rows = tile_length(plan.rows, rows, step, kernel().mr());
    thin_bands_of_triangle();
    plan.tile_cols = round_up(plan.cols, kernel().nr());
  }

  // wide: A stays in cache, and B passes through once.

  bool is_wide() const { return is_vector() && a_stays_in_l2(); }

  void fill_wide() {
    const Index width = kernel().nr();
    a_in_place &= (plan.cols <= thresholds.cols_for_a_in_place && shape.a.along_depth) ||
                  fits_l1(plan.rows) || plan.rows <= thresholds.streamed_rows;
    b_in_place &= shape.b.packed || fits_l1(plan.cols) || plan.rows <= thresholds.few_rows ||
                  (plan.cols <= thresholds.one_tile_cols && !repays_packing_b());
    plan.tile_rows = round_up(plan.rows, kernel().mr());
    // One or two rows read several packed micro-panels at once. A quantised kernel also takes
    // fewer, so its tiles need only be whole micro-panels.
    const Index cols_at_once =
        shape.b.packed && plan.rows <= 2 ? kMicroPanelsForOneRow * width : width;
    const Index step = shape.is_quantized() ? width : cols_at_once;
    const bool is_one_tile =
        plan.cols <= thresholds.one_tile_cols || (fits_l1(plan.cols) && b_in_place && threads == 1);
    plan.tile_cols =
        is_one_tile
            ? round_up(plan.cols, width)
            : tile_length(plan.cols, long_tile(std::max(plan.tile_cols, cols_at_once)), step, step);
  }

  // wide, streamed: B is read as long pieces of a few rows at a time, which memory delivers best.

  bool streams_in_place() const {
    const bool aliases_in_l1 = plan.cols * size_of(kernel().b.type) % kPageBytes == 0;
    return b_in_place && (aliases_in_l1 ? shape.m * parts_of(shape.c_type) <= thresholds.few_rows
                                        : shape.m <= thresholds.streamed_rows);
  }

  bool is_streamed() const {
    return is_wide() && streams_b(plan.cols) &&
           (streams_in_place() ||
            (shape.m <= thresholds.thin_lines && plan.cols >= thresholds.resident_lines));
  }

  void fill_streamed() {
    // The kernels for one and two rows take up to this many micro-panels at once.
    constexpr Index kMicroPanelsForLoneRows = 8;
    const bool in_place = streams_in_place();
    fill_wide();
    b_in_place = in_place;
    const Layout& b = kernel().b;
    const Index piece_bytes = in_place ? thresholds.stream_bytes : kPageBytes;
    Index tiles = ceil_div(plan.cols * size_of(b.type), piece_bytes);
    // Threads take layers of K, which keeps the pieces long, unless K is too short for that.
    if (plan.depth < threads * thresholds.long_depth) tiles = round_up(tiles, threads);
    const Index step = plan.rows <= 2 ? kMicroPanelsForLoneRows * b.width : b.width;
    plan.tile_cols =
        std::min(round_up(plan.cols, b.width), round_up(ceil_div(plan.cols, tiles), step));
    plan.streams = in_place ? stream_count() : 0;
    plan.kc = in_place ? thresholds.stream_depth : thresholds.packed_stream_depth;
  }

  // tiled: the paper's grid.

  void fill_tiled() {
    constexpr Index kMostWidening = 16;         // keeps scratch accumulators in L2; assumed
    constexpr Index kMostTriangleWidening = 4;  // Zen 5
    if (!is_vector()) return;
    a_in_place &= plan.cols <= thresholds.cols_for_a_in_place && shape.a.along_depth;
    b_in_place &= shape.b.packed;
    // A short K leaves room for wider tiles, whose longer rows of C are cheaper to write. But
    // a tile on the diagonal of a triangle costs a further pass, so those stay narrower.
    const Index most = shape.keeps_other_triangle() ? kMostTriangleWidening : kMostWidening;
    plan.tile_cols *= std::clamp<Index>(plan.kc / plan.depth, 1, most);
    // A sink may write each tile to several matrices, so long rows matter more.
    if (shape.has_sink) plan.tile_cols *= 2;
  }
};

struct Strategy {
  Path path;
  const Formulation& formulation;
  bool (Strategies::*applies)() const;  // null if it takes every product
  void (Strategies::*fill)();
};

constexpr Strategy kStrategies[] = {
    {Path::small, kLogical, &Strategies::is_small_logical, &Strategies::fill_small},
    {Path::logical, kLogical, &Strategies::is_logical, &Strategies::fill_logical},
    {Path::small, kInner, &Strategies::is_small_dot, &Strategies::fill_small},
    {Path::dot, kInner, &Strategies::is_dot, &Strategies::fill_dot},
    {Path::small, kOuter, &Strategies::is_small, &Strategies::fill_small_outer},
    {Path::tall, kOuter, &Strategies::is_small_gram, &Strategies::fill_small_gram},
    {Path::tall, kOuter, &Strategies::is_tall, &Strategies::fill_tall},
    {Path::wide, kOuter, &Strategies::is_streamed, &Strategies::fill_streamed},
    {Path::wide, kOuter, &Strategies::is_wide, &Strategies::fill_wide},
    {Path::tiled, kOuter, nullptr, &Strategies::fill_tiled},
};

}  // namespace

PlanBuilder first_strategy_that_applies(const Shape& shape, const PlanContext& context,
                                        const Options& options) {
  const bool divides_k = options.k_layers > 1 || options.k_block_factor > 1;
  std::optional<Strategies> builder;
  const Formulation* formulation = nullptr;
  for (const Strategy& strategy : kStrategies) {
    if (std::exchange(formulation, &strategy.formulation) != &strategy.formulation) {
      const Formulation::Orientation orientation = formulation->orientation(shape, context);
      builder.reset();
      if (orientation != Formulation::Orientation::declined)
        builder.emplace(shape, orientation == Formulation::Orientation::transposed,
                        formulation->style, context.thresholds, options, context.cpu);
    }
    if (!builder || (divides_k && strategy.path == Path::small)) continue;
    if (strategy.applies != nullptr && !(*builder.*strategy.applies)()) continue;
    builder->plan.path = strategy.path;
    (*builder.*strategy.fill)();
    return *builder;
  }
  throw std::logic_error("no strategy applies");
}

}  // namespace sfc
