#include "attention/schedule.hpp"

#include <algorithm>
#include <numeric>

#include "core/sharing.hpp"
#include "engine/settings.hpp"
#include "kernels/select.hpp"
#include "kernels/softmax.hpp"
#include "runtime/thread_limit.hpp"

namespace sfc::attention {
namespace {

// These were measured on Zen 4. The first three decide the bits, so changing one changes results.
constexpr Range kBlockKeys{96, 384};               // and a multiple of the least
constexpr Index kBlockElements = Index{96} << 10;  // of K and V, to stay in L2
constexpr Index kFloat32Kc = 64;  // Longer sums would be less accurate than PyTorch's.
constexpr Index kBandRows = 48;   // a multiple of every vector kernel's MR
// Inner products take up to this many rows, or fewer if the packed kernel has narrow operands.
constexpr Index kMostRowsInPlace = 16;
constexpr Index kMostNarrowRowsInPlace = 4;
// Each task packs its keys anew, which costs as much as some rows do.
constexpr Range kTaskRows{96, 512};
constexpr Index kTaskElements = Index{1} << 19;  // of Q and the accumulators
constexpr Index kLeastLayerKeys = 64;
constexpr double kCyclesPerScore = 0.7;  // for the softmax
constexpr double kCyclesPerTask = 700;
constexpr double kCyclesPerRow = 100;
constexpr double kCyclesPerElement = 0.2;  // to read K and V

bool has_contiguous_rows(const Heads& heads) {
  return is_aligned(heads.first) && heads.first.col_stride == size_of(heads.first.type);
}

// A family without a softmax borrows one that gives its kernel's type. Failing that, the weights
// are float32, and packing rounds them.
const Softmax& softmax_for(const Family& family, const Kernel& kernel) {
  if (family.set->softmax != nullptr) return *family.set->softmax;
  for (const Family& other : families()) {
    const Softmax* softmax = other.set != nullptr ? other.set->softmax : nullptr;
    if (softmax != nullptr && (other.needs & ~host_cpu().enabled) == 0 &&
        softmax->weight_type == kernel.a.type)
      return *softmax;
  }
  return *settings().with_leaves->set->softmax;
}

}  // namespace

Schedule::Schedule(const Problem& given, const Options& options) : problem(given) {
  choose_kernels(options);
  softmax = &softmax_for(*family, *for_values);
  // A matrix engine's accumulators are always one tile wide.
  const bool is_engine = for_values->style == Style::matrix;
  const Index fitting = kBlockElements / (problem.width + problem.value_width);
  block_keys = is_engine ? for_values->tile_cols
                         : std::clamp(fitting - fitting % kBlockKeys.begin, kBlockKeys.begin,
                                      kBlockKeys.end);
  band_rows = is_engine ? round_up(kBandRows, for_values->mr()) : kBandRows;
  slice_cols = is_engine ? for_values->tile_cols : problem.value_width;
  const bool is_float32 = problem.type() == Type::f32 && for_values->a.type == Type::f32;
  kc = is_float32 && !is_engine ? kFloat32Kc : block_keys;
  share_among_threads(options);
}

void Schedule::choose_kernels(const Options& options) {
  const auto select = [&](Type a, Type b, Style style) {
    return select_kernel(
        {.types = {a, b, Type::f32},
         .style = style,
         .bfloat16_precision = options.bfloat16_precision && style == Style::matrix,
         .is_streamed = style != Style::matrix,
         .preferred = settings().kernel},
        options.kernel, host_cpu());
  };
  const Type type = problem.type();
  const KernelChoice packed = select(type, type, Style::matrix);
  family = packed.family;
  for_scores = for_values = packed.kernel;
  const Index most_rows =
      packed.kernel->b.type == Type::f32 ? kMostRowsInPlace : kMostNarrowRowsInPlace;
  // Reproducible bits must not depend on how far a batch is padded, nor on the layout.
  if (problem.queries * problem.group() > most_rows || options.reproducible ||
      !has_contiguous_rows(problem.k) || !has_contiguous_rows(problem.v))
    return;
  if (options.kernel != nullptr && !options.kernel->has_leaves()) return;  // It takes no float32.
  const KernelChoice inner = select(type, Type::f32, Style::dot);
  const KernelChoice outer = select(Type::f32, type, Style::vector);
  if (inner.kernel->style != Style::dot || inner.kernel->a.type != type ||
      outer.kernel->b.type != type)
    return;
  family = inner.family;
  for_scores = inner.kernel;
  for_values = outer.kernel;
}

void Schedule::share_among_threads(const Options& options) {
  const Index groups = problem.sequences * problem.key_heads;
  const Index widths = problem.width + problem.value_width;
  const double per_score = 2 * real(widths) / for_scores->flops_per_cycle + kCyclesPerScore;
  const Index keys =
      problem.is_causal ? std::min(problem.keys, problem.queries / 2 + 1) : problem.keys;
  const Index rows = problem.queries * problem.group();
  const double per_key = real(rows) * per_score + real(widths) * kCyclesPerElement;
  cycles = real(groups) * (kCyclesPerTask + real(rows) * kCyclesPerRow + real(keys) * per_key);
  // Finding the limit takes a system call, which a tiny problem would notice.
  if (options.use_all_threads || useful_threads(cycles, 2) > 1) {
    threads = options.threads > 0 ? options.threads : thread_limit();
    if (!options.use_all_threads) threads = useful_threads(cycles, threads);
  }

  const Index wanted = ceil_div(sfc::task_count(0, threads), groups);
  const Index most_rows = std::clamp(kTaskElements / widths, kTaskRows.begin, kTaskRows.end);
  const Index blocks =
      std::max(ceil_div(rows, most_rows), std::min(wanted, rows / kTaskRows.begin));
  const Index whole_registers = for_values->mr() / std::gcd(for_values->mr(), problem.group());
  block_queries =
      std::min(round_up(ceil_div(problem.queries, blocks), whole_registers), problem.queries);
  query_blocks = ceil_div(problem.queries, block_queries);

  const Index tasks = task_count();
  if (options.k_layers > 0) {
    layers = std::min(options.k_layers, problem.keys);
  } else if (!options.reproducible && !problem.is_causal && tasks < kTasksPerThread * threads) {
    const Index even = threads / std::gcd<Index>(tasks, threads);
    layers = std::max<Index>(std::min(even, problem.keys / (kLeastLayerKeys + task_rows())), 1);
  }
}

Task Schedule::task(Index index) const {
  const Index turn = index / layers % query_blocks;
  const Index group = index / layers / query_blocks;
  // Later queries see more keys if it is causal. Taking the last and the first in turn gives any
  // stretch of tasks about the same work.
  const Index block = turn % 2 == 0 ? query_blocks - 1 - turn / 2 : turn / 2;
  const Range queries = Range{0, problem.queries}.block(block, block_queries);
  const Range keys{0, problem.is_causal ? std::min(problem.keys, queries.end) : problem.keys};
  return {group / problem.key_heads, group % problem.key_heads, queries,
          keys.piece(index % layers, layers), queries.size() * problem.group()};
}

}  // namespace sfc::attention
