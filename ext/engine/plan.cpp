#include "engine/plan.hpp"

#include <algorithm>

#include "engine/model.hpp"
#include "engine/strassen.hpp"
#include "engine/tiling.hpp"
#include "runtime/scratch.hpp"

namespace sfc {
namespace {

// The rest of the shared limit is left for a stack's common operand and for the curve.
constexpr Index kDriverScratchLimit = Index{144} << 20;

// With `reproducible`, all decisions are made as if for this many threads.
constexpr int kNominalThreads = 16;

// A thread must get this much work to pay for being called in.
constexpr double kCyclesPerThread = 15e3;

double cycles_of_one(const Shape& shape, double flops_per_cycle) {
  const auto rows = static_cast<double>(shape.rows());
  const auto cols = static_cast<double>(shape.cols());
  const auto depth = static_cast<double>(shape.k);
  return 40 + 2 * rows * cols * depth / flops_per_cycle +
         (rows * depth + cols * depth + rows * cols) / 6;
}

int useful_threads(double cycles, const Options& options) {
  if (options.use_all_threads) return options.threads;
  return static_cast<int>(std::clamp<double>(cycles / kCyclesPerThread, 1, options.threads));
}

bool suits_dot(const Shape& shape) {
  if (!shape.a.along_depth || shape.b.packed || shape.k < 2) return false;
  if (shape.n == 1) return true;
  // Unless B lies along K too, enough rows must share the cost of rearranging it.
  return shape.n <= 6 && !is_complex(shape.c_type) &&
         shape.k >= std::max<Index>(64, 16 * shape.n) &&
         (shape.b.along_depth || shape.m > 2 * shape.n * shape.n);
}

// A large operand is best read in place. As A it can lie along K, and as B across the lines.
bool should_transpose(const Shape& shape) {
  if (shape.a.packed || shape.b.packed) return shape.a.packed;
  const bool dot = suits_dot(shape);
  const bool dot_transposed = suits_dot(shape.transposed());
  if (dot || dot_transposed) return dot_transposed && (!dot || shape.m < shape.n);
  const Index thin = std::min(shape.rows(), shape.cols());
  const Index thick = std::max(shape.rows(), shape.cols());
  if (thin <= 32 && thick >= 4 * thin && shape.k >= 128) {
    return shape.rows() > shape.cols() ? !shape.a.along_depth : shape.b.along_depth;
  }
  return !shape.c_by_rows;
}

class Planner {
 public:
  Planner(const Shape& shape, const Options& options, const Cpu& cpu, const RatesLookup& lookup)
      : options_(options), cpu_(cpu) {
    plan_.transposed = should_transpose(shape);
    shape_ = plan_.transposed ? shape.transposed() : shape;
    plan_.symmetric = shape.symmetric;
    plan_.row_order = options.row_order;
    choose_kernel();
    plan_.strassen = strassen_levels(shape_, kernel(), options);
    plan_.strassen_in_c = sums_fit_c(shape_);
    const Index parts = plan_.strassen > 0 ? strassen_part_count(shape_, plan_.strassen) : 1;
    if (plan_.strassen > 0) shape_ = strassen_part(shape_, plan_.strassen);
    choose_threads();
    choose_tiles(shape_, cpu_, threads_, plan_);
    choose_rates(lookup);
    choose_layers();
    plan_.prediction.seconds *= static_cast<double>(parts);
    plan_.prediction.bytes *= static_cast<double>(parts);
  }

  const Plan& plan() const { return plan_; }

 private:
  const Kernel& kernel() const { return *plan_.kernel; }
  Index tile_count() const {
    return ceil_div(shape_.rows(), plan_.tile_rows) * ceil_div(shape_.cols(), plan_.tile_cols);
  }

  void choose_kernel() {
    // Matrix engines and grouped layouts pay for their packing only if each element is used often.
    const bool is_thin =
        std::min(shape_.rows(), shape_.cols()) <= 2 || cycles_of_one(shape_, 32) < 400;
    Style style = is_thin && !shape_.b.packed ? Style::vector : Style::matrix;
    if (suits_dot(shape_)) style = Style::dot;
    // A count of true products must not wrap around to zero.
    Types types = shape_.types();
    if (types.c == Type::boolean && shape_.k > UINT32_MAX) types.c = Type::i64;
    const bool is_streamed =
        style == Style::dot || (shape_.rows() <= kFewRows && shape_.cols() >= 64 &&
                                (shape_.b.packed || shape_.b.lines_adjacent));
    const bool is_large = shape_.cols() >= kManyCols && (shape_.rows() >= 16 || shape_.b.packed);
    const KernelChoice choice = select_kernel(
        {types, style, options_.bfloat16_precision, is_streamed, is_large}, options_.kernel, cpu_);
    plan_.family = choice.family;
    plan_.kernel = choice.kernel;
  }

  void choose_threads() {
    const double cycles = cycles_of_one(shape_, kernel().flops_per_cycle);
    plan_.threads = useful_threads(cycles * static_cast<double>(shape_.batch), options_);
    const int threads_for_one = useful_threads(cycles, options_);
    const bool divides_well =
        shape_.batch % plan_.threads == 0 || shape_.batch >= Index{8} * plan_.threads;
    plan_.splits_batch = shape_.batch > 1 && plan_.threads > 1 && cycles < 3e7 &&
                         (divides_well || shape_.batch > threads_for_one);
    plan_.threads = plan_.splits_batch
                        ? static_cast<int>(std::min<Index>(plan_.threads, shape_.batch))
                        : threads_for_one;
    threads_ = plan_.splits_batch ? 1 : plan_.threads;
    plan_.scratch_limit = plan_.splits_batch ? kThreadScratchLimit / 2 : kDriverScratchLimit;
    if (options_.scratch_limit > 0) plan_.scratch_limit = options_.scratch_limit;
  }

  void choose_rates(const RatesLookup& lookup) {
    plan_.rates = estimate_rates(kernel(), plan_.threads, cpu_);
    // Measurements differ from run to run, and the layers that they choose decide the bits.
    const auto measured =
        lookup && !options_.reproducible ? lookup(*plan_.family, kernel()) : std::nullopt;
    plan_.calibrated = measured.has_value();
    for (const auto& [name, member] : kRateFields) {
      if (measured && *measured.*member > 0) plan_.rates.*member = *measured.*member;
    }
  }

  void choose_layers() {
    const Plan tiled = plan_;
    const auto with_layers = [&](Index layers) {
      plan_ = tiled;
      choose_depths(layers);
      choose_path();
      plan_.prediction = predict(shape_, plan_, cpu_);
      return plan_;
    };
    Plan best = with_layers(std::max<Index>(options_.k_layers, 1));
    for (Index layers = 2;
         options_.k_layers == 0 && layers <= std::min<Index>(threads_, shape_.k / 64); ++layers) {
      if (layers > 8 && threads_ % layers != 0) continue;
      // More copies of C take more memory, so they must clearly pay.
      const Plan other = with_layers(layers);
      if (other.prediction.seconds < 0.98 * best.prediction.seconds) best = other;
    }
    plan_ = best;
  }

  void choose_depths(Index layers) {
    const Index steps = ceil_div(shape_.k, kernel().depth_step);
    plan_.k_layers = std::min(layers, steps);
    const int nodes = spanned_nodes(threads_, cpu_);
    if (nodes > 1 && plan_.k_layers % nodes == 0) plan_.nodes = cpu_.nodes;

    // Panels bound what is shared. If that is one thin operand, they can be far deeper than chunks.
    const Index shared_bytes =
        (plan_.a_packing == Packing::shared ? plan_.tile_rows * size_of(kernel().a.type) : 0) +
        (plan_.b_packing == Packing::shared ? plan_.tile_cols * size_of(kernel().b.type) : 0);
    const Index layer_depth = ceil_div(shape_.k, plan_.k_layers);
    const bool is_grid = shape_.rows() > plan_.tile_rows && shape_.cols() > plan_.tile_cols;
    Index deepest = is_grid ? plan_.chunk_depth + plan_.chunk_depth / 4 : layer_depth;
    if (!is_grid && shared_bytes > 0) deepest = std::max(plan_.chunk_depth, cpu_.l2 / shared_bytes);
    const Index panels =
        options_.k_block_factor > 0 ? options_.k_block_factor : ceil_div(layer_depth, deepest);
    plan_.k_block_factor = std::clamp<Index>(panels, 1, steps / plan_.k_layers);

    const Index panel_depth = plan_.panel_depth(shape_.k);
    // Forced knobs can ask for panels that do not fit.
    if (shared_bytes * panel_depth * plan_.k_layers > plan_.scratch_limit / 2) {
      if (plan_.a_packing == Packing::shared) plan_.a_packing = Packing::per_thread;
      if (plan_.b_packing == Packing::shared) plan_.b_packing = Packing::per_thread;
    }
    if (panel_depth <= plan_.chunk_depth + plan_.chunk_depth / 4) plan_.chunk_depth = panel_depth;
  }

  void choose_path() {
    const bool c_fits = shape_.c_takes_sums && (shape_.c_by_rows || shape_.n == 1) &&
                        same_bits(shape_.c_type, kernel().sum_type);
    plan_.sums_in_c = c_fits && kernel().style != Style::matrix && plan_.k_layers == 1;
    const bool one_row = shape_.rows() <= plan_.tile_rows;
    const bool one_col = shape_.cols() <= plan_.tile_cols;
    const bool unpacked = plan_.a_packing == Packing::none && plan_.b_packing == Packing::none;
    if (one_row && one_col && unpacked && plan_.sums_in_c && shape_.k <= plan_.chunk_depth &&
        !plan_.symmetric) {
      plan_.path = Path::small;
    } else if (kernel().style == Style::dot) {
      plan_.path = Path::dot;
    } else if (one_row || one_col) {
      plan_.path = one_row ? Path::wide : Path::tall;
    }
    if (!plan_.splits_batch)
      plan_.threads =
          static_cast<int>(std::min<Index>(plan_.threads, tile_count() * plan_.k_layers));
  }

  Shape shape_;
  const Options& options_;
  const Cpu& cpu_;
  Plan plan_;
  int threads_ = 1;  // for each product of a stack
};

}  // namespace

int spanned_nodes(int threads, const Cpu& cpu) {
  const auto nodes = static_cast<int>(cpu.nodes.size());
  return nodes > 1 && threads % nodes == 0 && threads > std::ssize(cpu.nodes.front().cpus) ? nodes
                                                                                           : 1;
}

bool is_tiny(const Shape& shape) {
  return cycles_of_one(shape, 16) * static_cast<double>(shape.batch) < kCyclesPerThread;
}

Plan make_plan(const Shape& shape, const Options& options, const Cpu& cpu,
               const RatesLookup& lookup) {
  if (!options.reproducible) return Planner(shape, options, cpu, lookup).plan();
  Options nominal = options;
  nominal.threads = kNominalThreads;
  Plan plan = Planner(shape, nominal, cpu, lookup).plan();
  const int threads =
      plan.threads == kNominalThreads ? options.threads : std::min(plan.threads, options.threads);
  if (!plan.splits_batch) plan.prediction.seconds *= static_cast<double>(plan.threads) / threads;
  plan.threads = threads;
  if (spanned_nodes(threads, cpu) == 1) plan.nodes = {};
  return plan;
}

}  // namespace sfc
