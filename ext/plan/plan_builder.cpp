#include "plan/plan_builder.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernels/select.hpp"
#include "plan/fixed_order.hpp"
#include "runtime/scratch.hpp"

namespace sfc {
namespace {

// The rest of `kSharedScratchLimit` is left for a stack's common operand and for the curve.
constexpr Index kDriverScratchLimit = Index{144} << 20;

// KC is a multiple of a cache line of float32, within these limits. Assumed.
constexpr Range kKcRange{64, 2048};
constexpr Index kKcStep = 16;

// A guess for booleans, made as if they were dense. The kernel then stops after reading very
// little, and a second thread would cost more than it saves. Sparse booleans get their threads
// later than they could, but gain a lot on NumPy anyway. The constants are from Zen 3.
double boolean_cycles(const Shape& shape, const Kernel& kernel) {
  constexpr double kCyclesPerLine = 4;
  constexpr double kCyclesPerResult = 0.125;
  constexpr double kShareRead = 1.0 / 64;
  return kCyclesPerLine * real(shape.m + shape.n) +
         kCyclesPerResult * real(shape.m) * real(shape.n) +
         kShareRead * cycles_of(shape, kernel.flops_per_cycle);
}

}  // namespace

double cycles_of(const Shape& shape, double flops_per_cycle) {
  // The cost of a call, and the rate of reading or writing an element. Zen 3.
  constexpr double kCallCycles = 40;
  constexpr double kElementsPerCycle = 6;
  const auto rows = static_cast<double>(shape.m * parts_of(shape.a.type));
  const auto cols = static_cast<double>(shape.n * parts_of(shape.b.type));
  const auto depth = static_cast<double>(shape.k);
  return kCallCycles + 2 * rows * cols * depth / flops_per_cycle +
         (rows * depth + cols * depth + rows * cols) / kElementsPerCycle;
}

bool repays_groups(const Shape& shape, const Thresholds& thresholds, const Options& options,
                   const Cpu& cpu) {
  if (!shape.has_short_integers() ||
      std::min(std::max(shape.m, shape.n), shape.k) < thresholds.grouped_side)
    return false;
  const KernelRequest request{
      .types = shape.types(), .style = Style::matrix, .preferred = options.preferred_kernel};
  const Layout& layout = select_kernel(request, options.kernel, cpu).kernel->b;
  return layout.group > 1 && size_of(layout.type) == size_of(shape.b.type);
}

PlanBuilder::PlanBuilder(const Shape& product, bool transposed, Style style,
                         const Thresholds& thresholds, const Options& options, const Cpu& cpu)
    : shape(transposed ? product.transposed() : product), cpu(&cpu), thresholds(thresholds) {
  plan.transposed = transposed;
  plan.computed = shape.is_gram() ? Triangle::upper : shape.computed;
  plan.other_triangle = shape.other_triangle;
  plan.row_order = options.row_order;
  if (!cpu.topology.places.empty()) plan.topology = &cpu.topology;
  plan.has_fixed_order = needs_fixed_order(shape, options);
  choose_kernel(style, options);
  choose_threads(options);
  plan.rows = shape.m * lines_in(shape.a.type, kernel().a.type);
  plan.cols = shape.n * lines_in(shape.b.type, kernel().b.type);
  plan.depth = shape.k;
  plan.tile_rows = kernel().tile_rows;
  plan.tile_cols = kernel().tile_cols;
  const bool is_dot = kernel().style == Style::dot;
  plan.kc = plan.has_fixed_order ? FixedOrder::kc(shape, is_dot) : nominal_kc();
  // A single line can be read in place whatever its stride along K.
  const bool takes_steps = !is_dot || (plan.rows == 1 && plan.cols == 1 &&
                                       kernel().a.type == kernel().b.type && !plan.has_fixed_order);
  const bool a_is_adjacent = shape.a.depth_adjacent || (takes_steps && shape.a.lines_adjacent);
  const bool b_is_adjacent = takes_steps ? shape.b.lines_adjacent : shape.b.depth_adjacent;
  const bool is_plain = reads_in_place(kernel());
  a_in_place = can_read(shape.a, kernel().a, is_plain ? a_is_adjacent : finds_groups_in_a());
  b_in_place = can_read(shape.b, kernel().b, is_plain && b_is_adjacent);
  if (kernel().style == Style::logical) a_in_place = b_in_place = true;
}

void PlanBuilder::choose_kernel(Style style, const Options& options) {
  constexpr double kUsualFlopsPerCycle = 32;  // float32 with AVX2
  KernelRequest request{shape.types(), style, options.bfloat16_precision};
  const bool repays_packing = repays_groups(shape, thresholds, options, *cpu) ||
                              (std::min(shape.m, shape.n) >= thresholds.engine_lines &&
                               cycles_of(shape, kUsualFlopsPerCycle) >= thresholds.engine_cycles);
  if (style == Style::vector && (repays_packing || shape.b.packed || plan.has_fixed_order))
    request.style = Style::matrix;
  // When booleans are counted as integers, the count must not wrap around to zero.
  if (shape.c_type == Type::boolean && shape.k > UINT32_MAX && style != Style::logical)
    request.types.c = Type::i64;
  request.is_streamed = style == Style::dot ||
                        (shape.m <= thresholds.few_rows && shape.n >= thresholds.one_tile_cols &&
                         (shape.b.packed || shape.b.lines_adjacent));
  // Along the diagonal of a small triangle, a wide NR computes too much in vain.
  const bool is_small_triangle = shape.is_triangular() && shape.n <= thresholds.resident_lines;
  request.is_large = !is_small_triangle &&
                     shape.n * parts_of(shape.b.type) >= thresholds.large_cols &&
                     (shape.m * parts_of(shape.a.type) > thresholds.few_rows || shape.b.packed);
  request.preferred = options.preferred_kernel;
  request.weight_bits = shape.b.layout.bits;
  KernelChoice choice = select_kernel(request, options.kernel, *cpu);
  if (!request.is_large && !shape.b.packed && shape.m > 2) {
    // For a small M or N, the kernel whose register block leaves less padding is faster.
    const auto padded = [&](const Kernel& each) {
      return real(round_up(shape.m, each.mr())) * real(round_up(shape.n, each.nr()));
    };
    request.is_large = true;
    const KernelChoice wider = select_kernel(request, options.kernel, *cpu);
    if (padded(*wider.kernel) < padded(*choice.kernel)) choice = wider;
  }
  const bool is_settled = options.kernel != nullptr || choice.family == options.preferred_kernel ||
                          plan.has_fixed_order;
  if (choice.kernel->style == Style::matrix && shape.m <= 2 && !is_settled)
    choice = with_fewest_rows(choice, request, *cpu);
  plan.family = choice.family;
  plan.kernel = choice.kernel;
  thresholds = thresholds_of(*choice.family);
}

void PlanBuilder::choose_threads(const Options& options) {
  const bool leaves_siblings_idle =
      kernel().takes_whole_core && cpu->topology.threads_on_a_core(options.threads) > 1;
  const int most = leaves_siblings_idle ? cpu->topology.cores : options.threads;
  const auto threads_for = [&](double cycles) {
    return options.use_all_threads ? options.threads : useful_threads(cycles, most);
  };
  const double cycles = kernel().style == Style::logical
                            ? boolean_cycles(shape, kernel())
                            : cycles_of(shape, kernel().flops_per_cycle);
  const int for_all = threads_for(cycles * static_cast<double>(shape.batch));
  const int for_one = threads_for(cycles);
  plan.splits_batch = shape.batch > 1 && for_all > 1 &&
                      threads_take_whole_items(shape.batch, cycles, for_all, for_one);
  plan.threads =
      plan.splits_batch ? static_cast<int>(std::min<Index>(for_all, shape.batch)) : for_one;
  threads = plan.splits_batch ? 1 : for_one;
  const double item_bytes = real(bytes(shape.m + shape.n));
  plan.prefetches_items = threads == 1 &&
                          item_bytes * real(shape.batch) > real(plan.threads * cpu->l2) &&
                          item_bytes < real(cpu->l2) / 4;
  plan.adapts_to_load = !options.use_all_threads;
  plan.is_brief =
      !options.use_all_threads && cycles * static_cast<double>(shape.batch) < kCyclesToWake;
  plan.scratch_limit = plan.splits_batch
                           ? kThreadScratchLimit / 2
                           : kDriverScratchLimit + (threads - 1) * kThreadScratchLimit * 3 / 4;
  if (options.scratch_limit > 0) plan.scratch_limit = options.scratch_limit;
}

// As in the paper, KC is such that the panels of a thread's whole patch fill half of its L2. With
// few threads the patch is large, and that KC would not repay loading and storing the accumulators.
// So KC has a lower limit, and the curve then keeps a smaller neighbourhood of the patch in L2.
Index PlanBuilder::nominal_kc() const {
  const Index tile_lines = kernel().tile_rows + kernel().tile_cols;
  const double patches = real(threads) / cpu->topology.threads_on_an_l2(threads);
  const double patch_side = std::sqrt(real(plan.rows) * real(plan.cols) / patches);
  const Index patch_lines = std::max(tile_lines, static_cast<Index>(2 * patch_side));
  const Index shallowest = std::min(thresholds.least_kc_bytes, cpu->l2 / 2 / tile_lines);
  const Index depth = std::max(cpu->l2 / 2 / patch_lines, shallowest) / size_of(kernel().b.type);
  return std::clamp(depth, kKcRange.begin, kKcRange.end) / kKcStep * kKcStep;
}

Index PlanBuilder::kc_bytes(Index lines) const {
  return lines * std::min(shape.k, plan.kc) * size_of(kernel().b.type);
}

// A row-major A already has the steps of each group side by side. The fast code for one or two rows
// takes only whole groups.
bool PlanBuilder::finds_groups_in_a() const {
  const Index group = kernel().a.group;
  return kernel().style == Style::vector && !shape.is_quantized() && shape.a.depth_adjacent &&
         (shape.k % group == 0 || (shape.k > group && shape.m > 2));
}

bool PlanBuilder::can_read(const Storage& storage, const Layout& layout, bool adjacent) const {
  const Layout wanted = layout.split();
  if (!storage.packed) {
    // A real kernel can read complex lines in place only if they are adjacent.
    const bool is_split = lines_in(storage.type, layout.type) == 2;
    return adjacent && same_bits(part_type(storage.type), wanted.type) &&
           (!is_split || (storage.lines_adjacent && kernel().style == Style::vector));
  }
  const Layout present = storage.layout.split();
  return same_bits(present.type, wanted.type) && present.width == wanted.width &&
         present.group == wanted.group && storage.packed_depth % kernel().depth_step == 0;
}

Index PlanBuilder::tile_length(Index total, Index length, Index width, Index shortest) const {
  Index count = ceil_div(total, length);
  if (threads > 1) {
    const Index wanted = round_up(count, threads);
    count = std::max(count, std::min(wanted, total / shortest));
  }
  return round_up(ceil_div(total, count), std::lcm(width, 2));
}

}  // namespace sfc
