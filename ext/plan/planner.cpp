#include "plan/planner.hpp"

#include <algorithm>
#include <cassert>

#include "kernels/select.hpp"
#include "plan/fixed_order.hpp"
#include "plan/machines.hpp"
#include "plan/model.hpp"
#include "plan/strategies.hpp"
#include "plan/tiling.hpp"

namespace sfc {
namespace {

// Another layer takes more memory, so the model must predict at most this fraction of the time for
// it, and each layer needs this much of K. Beyond a few layers, only counts that divide the threads
// are tried. All three are assumed.
constexpr double kGainForLayers = 0.98;
constexpr Index kLeastLayerDepth = 64;
constexpr Index kMostUnevenLayers = 8;

// With this many tiles for each thread, an odd tile costs less than a second layer does. Zen 3.
constexpr Index kTilesForEvenShares = 8;

PlanContext context_for(Types types, const Options& options, const Cpu& cpu, int weight_bits = 0) {
  const KernelRequest request{.types = types,
                              .style = weight_bits == 0 ? Style::vector : Style::matrix,
                              .bfloat16_precision = options.bfloat16_precision,
                              .preferred = options.preferred_kernel,
                              .weight_bits = weight_bits};
  const KernelChoice choice = select_kernel(request, options.kernel, cpu);
  return {*choice.kernel, thresholds_of(*choice.family), cpu};
}

void choose_packing(PlanBuilder& builder) {
  Plan& plan = builder.plan;
  plan.kc = round_up(plan.kc, plan.kernel->depth_step);
  const auto packing = [&](bool in_place, Type given, const Layout& layout, Index lines,
                           Index uses) {
    if (in_place) return Packing::none;
    if (uses == 1 || plan.path == Path::small) return Packing::per_thread;
    // On Ice Lake, a copy costs less than fetching another core's lines, but a conversion does not.
    const bool is_small = builder.bytes(round_up(lines, layout.width)) <= builder.cpu->l2 / 2;
    return is_small && same_bits(given, layout.type) ? Packing::replicated : Packing::shared;
  };
  const Shape& shape = builder.shape;
  plan.a_packing =
      packing(builder.a_in_place, shape.a.type, plan.kernel->a, plan.rows, plan.grid_cols());
  plan.b_packing =
      packing(builder.b_in_place, shape.b.type, plan.kernel->b, plan.cols, plan.grid_rows());
}

void choose_rates(Plan& plan, const Cpu& cpu, const RatesLookup& lookup) {
  plan.rates = estimate_rates(*plan.family, *plan.kernel, plan.threads, cpu);
  const auto measured = lookup ? lookup(*plan.family, *plan.kernel) : std::nullopt;
  plan.calibrated = measured.has_value();
  for (const auto& [name, member] : kRateFields) {
    if (measured && *measured.*member > 0) plan.rates.*member = *measured.*member;
  }
}

void choose_k_blocks(Plan& plan, const Options& options, const Cpu& cpu) {
  const Kernel& kernel = *plan.kernel;
  // A K block's depth limits the size of the shared buffers. If only one thin operand is shared,
  // the block can be far deeper than KC.
  const Index shared_bytes =
      (plan.a_packing == Packing::shared ? plan.tile_rows * size_of(kernel.a.type) : 0) +
      (plan.b_packing == Packing::shared ? plan.tile_cols * size_of(kernel.b.type) : 0);
  const Index layer_depth = ceil_div(plan.depth, plan.k_layers);
  const bool is_grid = plan.grid_rows() > 1 && plan.grid_cols() > 1;
  Index deepest = is_grid ? with_slack(plan.kc) : layer_depth;
  if (!is_grid && shared_bytes > 0) deepest = std::max(plan.kc, cpu.l2 / shared_bytes);
  const Index k_blocks =
      options.k_block_factor > 0 ? options.k_block_factor : ceil_div(layer_depth, deepest);
  plan.k_block_factor =
      std::clamp<Index>(k_blocks, 1, ceil_div(plan.depth, kernel.depth_step) / plan.k_layers);

  // The user may have forced K blocks that do not fit in scratch.
  if (shared_bytes * plan.k_block_depth() * plan.k_layers > plan.scratch_limit / 2) {
    if (plan.a_packing == Packing::shared) plan.a_packing = Packing::per_thread;
    if (plan.b_packing == Packing::shared) plan.b_packing = Packing::per_thread;
  }
  if (plan.k_block_depth() <= with_slack(plan.kc)) plan.kc = plan.k_block_depth();
  if (kernel.keeps_a_in_l1) {
    const Index l1d = cpu.l1d / cpu.topology.threads_on_a_core(plan.threads);
    const Index step_bytes = kernel.mr() * size_of(kernel.a.type) * kernel.depth_step;
    const Index steps = plan.kc / kernel.depth_step;
    const Index room = l1d * 2 / 3;  // The rest is for B and the accumulators. Assumed.
    const Index calls = ceil_div(steps, std::max<Index>(room / step_bytes, 1));
    plan.kc = ceil_div(steps, calls) * kernel.depth_step;
  }
}

Plan with_layers(const PlanBuilder& builder, Index layers, const Options& options) {
  Plan plan = builder.plan;
  plan.k_layers = std::min(layers, ceil_div(plan.depth, plan.kernel->depth_step));
  const int nodes = spanned_nodes(builder.threads, *builder.cpu);
  if (nodes > 1 && plan.k_layers % nodes == 0) plan.nodes = builder.cpu->topology.nodes;
  if (plan.path == Path::tiled && builder.threads > 2) fit_tiles(plan, builder.threads);
  choose_k_blocks(plan, options, *builder.cpu);
  plan.accumulates_in_c = builder.shape.can_accumulate_in_c(plan.kernel->accumulator_type) &&
                          plan.kernel->style != Style::matrix && plan.k_layers == 1 &&
                          !(plan.path == Path::small && builder.shape.keeps_other_triangle());
  const Index tasks = plan.grid_rows() * plan.grid_cols() * plan.k_layers;
  if (!plan.splits_batch) plan.threads = static_cast<int>(std::min<Index>(plan.threads, tasks));
  plan.prediction = predict(builder.shape, plan, *builder.cpu);
  return plan;
}

// Inner products share no panels, so layers save them no traffic. They only help to divide the work
// evenly, which enough tiles do as well.
Index most_layers(const PlanBuilder& builder) {
  const Plan& plan = builder.plan;
  const bool divides_evenly =
      plan.grid_rows() * plan.grid_cols() >= kTilesForEvenShares * builder.threads;
  if (plan.path == Path::small || (plan.path == Path::dot && divides_evenly)) return 1;
  return std::min<Index>(builder.threads, builder.shape.k / kLeastLayerDepth);
}

// Checks what the driver and the kernels rely on.
void assert_invariants([[maybe_unused]] const Plan& plan) {
  assert(plan.threads >= 1 && plan.tile_rows > 0 && plan.tile_cols > 0);
  assert(plan.path == Path::small || plan.tile_cols % plan.kernel->nr() == 0);
  assert(plan.path == Path::small || plan.tile_rows % plan.kernel->mr() == 0 ||
         plan.a_packing == Packing::none);
  assert(plan.kc > 0 && plan.kc % plan.kernel->depth_step == 0);
  assert(plan.k_block(plan.k_layers - 1, plan.k_block_factor - 1).size() > 0);
  assert(plan.nodes.empty() || plan.k_layers % std::ssize(plan.nodes) == 0);
  assert(plan.kernel->style != Style::matrix ||
         (plan.tile_cols <= plan.kernel->tile_cols && !plan.accumulates_in_c));
  assert(plan.path != Path::small ||
         ((plan.grid_rows() == 1 || plan.grid_cols() == 1) && plan.kc >= plan.depth));
}

bool is_clearly_faster(const Plan& with_more_layers, const Plan& plan) {
  return with_more_layers.prediction.seconds < kGainForLayers * plan.prediction.seconds;
}

Plan with_best_layers(const PlanBuilder& builder, const Options& options) {
  Plan best = with_layers(builder, std::max<Index>(options.k_layers, 1), options);
  const Index most = options.k_layers == 0 ? most_layers(builder) : 1;
  for (Index layers = 2; layers <= most; ++layers) {
    if (layers > kMostUnevenLayers && builder.threads % layers != 0) continue;
    const Plan other = with_layers(builder, layers, options);
    if (is_clearly_faster(other, best)) best = other;
  }
  return best;
}

// Each K block is one kernel call, unless the user has forced other K blocks.
Plan with_fixed_order(PlanBuilder builder, Options options) {
  Plan& plan = builder.plan;
  plan.kc = FixedOrder::kc(builder.shape, plan.kernel->style == Style::dot);
  const Index calls = ceil_div(plan.depth, with_slack(plan.kc));
  const bool is_forced = options.k_layers > 0 || options.k_block_factor > 0;
  const Index layers = options.k_layers > 0 ? options.k_layers : FixedOrder::layers(calls);
  if (options.k_block_factor == 0) options.k_block_factor = ceil_div(calls, layers);
  const Plan in_k_blocks = with_layers(builder, layers, options);
  if (is_forced || layers > 1 || most_layers(builder) < 2 || plan.kernel->style == Style::matrix)
    return in_k_blocks;
  // A vector kernel adds each call's total to the accumulators, just as the reduction adds layers.
  // So one layer for each call gives the same bits, and gives more threads work.
  options.k_block_factor = 1;
  const Plan in_layers = with_layers(builder, calls, options);
  return is_clearly_faster(in_layers, in_k_blocks) ? in_layers : in_k_blocks;
}

}  // namespace

Plan make_plan(const Shape& shape, const Options& options, const Cpu& cpu,
               const RatesLookup& lookup) {
  PlanContext context = context_for(shape.types(), options, cpu, shape.b.layout.bits);
  context.has_fixed_order = needs_fixed_order(shape, options);
  context.repays_groups = repays_groups(shape, context.thresholds, options, cpu);
  PlanBuilder builder = first_strategy_that_applies(shape, context, options);
  choose_packing(builder);
  choose_rates(builder.plan, cpu, lookup);
  const Plan plan = builder.plan.has_fixed_order ? with_fixed_order(builder, options)
                                                 : with_best_layers(builder, options);
  assert_invariants(plan);
  return plan;
}

bool is_tiny(const Shape& shape) {
  constexpr double kSlowFlopsPerCycle = 16;  // float64 with AVX2
  return cycles_of(shape, kSlowFlopsPerCycle) * static_cast<double>(shape.batch) < kCyclesPerThread;
}

const Kernel& kernel_for_weights(Type type, Index n, const Options& options, const Cpu& cpu) {
  const Types types{type, type, type};
  const Index large_cols = context_for(types, options, cpu).thresholds.large_cols;
  const KernelRequest request{.types = types,
                              .is_large = n * parts_of(type) >= large_cols,
                              .preferred = options.preferred_kernel};
  return *select_kernel(request, options.kernel, cpu).kernel;
}

}  // namespace sfc
