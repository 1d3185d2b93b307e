#include "attention/worker.hpp"

#include <algorithm>
#include <cstring>

#include "elements/elements.hpp"
#include "operands/plain_source.hpp"

namespace sfc::attention {
namespace {

MicroPanels allocate_panel(Arena& arena, const Layout& layout, Index lines, Index depth) {
  return {arena.allocate(MicroPanels{nullptr, layout, depth}.bytes(lines)), layout, depth};
}

// Tests the exponents of floats that fill whole words, which the compiler vectorises.
bool is_finite(const PrefetchRange& runs, Type type) {
  const std::uint32_t exponents = type == Type::f32    ? 0x7F800000
                                  : type == Type::bf16 ? 0x7F807F80
                                                       : 0x7C007C00;
  // Adding one to an exponent of all ones carries into the sign.
  const std::uint32_t ones = exponents & ~(exponents << 1);
  std::uint32_t carries = 0;
  for (Index run = 0; run < runs.runs; ++run) {
    const auto* words = reinterpret_cast<const std::uint32_t*>(runs.data + run * runs.stride);
    for (Index i = 0; i < runs.run_bytes / 4; ++i) carries |= (words[i] & exponents) + ones;
  }
  return (carries & ~exponents) == 0;
}

}  // namespace

Worker::Worker(const Schedule& schedule, Arena& arena)
    : schedule_(schedule),
      problem_(schedule.problem),
      visibility_(schedule, arena),
      depth_(round_up(problem_.width, schedule.for_scores->depth_step)) {
  const Kernel& kernel = *schedule.for_values;
  const Index band = schedule.band_rows;
  const Index keys = schedule.block_keys;
  const Type weight_type = schedule.softmax->weight_type;
  queries_ = allocate_rows(arena, schedule.task_rows(), depth_, kernel.a.type);
  // A matrix engine needs rows of exactly this length.
  scores_ = {allocate_floats(arena, band, keys).data, keys};
  weights_ =
      weight_type == Type::f32 ? matrix_of(scores_) : allocate_rows(arena, band, keys, weight_type);
  corrections_ = allocate_floats(arena, 1, band).data;
  weighted_values_ = allocate_floats(arena, band, schedule.slice_cols);
  if (kernel.style == Style::matrix) weighted_values_.stride = kernel.tile_cols;
  staged_ = arena.allocate(band * std::max(keys, depth_) * size_of(Type::f32));
  if (schedule.reads_in_place()) return;
  const Index most_keys = std::min(keys, round_up(problem_.keys, kernel.depth_step));
  packed_k_ = allocate_panel(arena, kernel.b, most_keys, depth_);
  packed_v_ = allocate_panel(arena, kernel.b, problem_.value_width, most_keys);
}

void Worker::run(const Task& task, const Totals& totals, Interrupt& interrupt, int thread) {
  const Range rows{0, task.rows};
  gather_queries(task);
  totals.clear(task);
  for (Index block = 0; block * schedule_.block_keys < task.keys.size(); ++block) {
    if (block > 0 && interrupt.requested(thread)) return;
    const Range keys = task.keys.block(block, schedule_.block_keys);
    load(task, keys);
    for (Index index = 0; index * schedule_.band_rows < rows.end; ++index) {
      const Range band = rows.block(index, schedule_.band_rows);
      const Index seen = find_visible_keys(task, band, keys);
      if (seen == 0) continue;
      PrefetchList next;
      if (band.end < rows.end)
        visibility_.list_prefetches(task, rows.block(index + 1, schedule_.band_rows), keys, next);
      score(band, seen, next.ranges());
      schedule_.softmax->update({.scores = scores_,
                                 .weights = weights_.data,
                                 .rows = band.size(),
                                 .cols = round_up(seen, schedule_.for_values->depth_step),
                                 .each = visibility_.rows(),
                                 .mask_type = visibility_.mask_type(),
                                 .scale = problem_.scale,
                                 .maxima = totals.maxima() + band.begin,
                                 .sums = totals.sums() + band.begin,
                                 .corrections = corrections_});
      add_values(band, seen, totals.accumulators());
    }
  }
}

void Worker::gather_queries(const Task& task) const {
  const Index group = problem_.group();
  if (depth_ > problem_.width) std::memset(queries_.data, 0, task.rows * queries_.row_stride);
  for (Index head = 0; head < group; ++head) {
    const Matrix q = problem_.q.of(task.sequence, task.key_head * group + head);
    elements().convert(q.at(task.queries.begin, 0), rows_of_head(queries_, head, group),
                       task.queries.size(), problem_.width);
  }
}

void Worker::load(const Task& task, Range keys) {
  k_ = problem_.k.of(task.sequence, task.key_head).at(keys.begin, 0);
  v_ = problem_.v.of(task.sequence, task.key_head).at(keys.begin, 0);
  can_skip_.reset();
  if (schedule_.reads_in_place()) return;
  const Index step = schedule_.for_values->depth_step;
  PlainSource(k_, keys.size(), problem_.width)
      .pack({0, keys.size()}, {0, problem_.width}, step, packed_k_);
  PlainSource(v_.transposed(), problem_.value_width, keys.size())
      .pack({0, problem_.value_width}, {0, keys.size()}, step, packed_v_);
}

// Returns how many of the block's first keys the band has to compute.
Index Worker::find_visible_keys(const Task& task, Range band, Range keys) {
  const Index causal = visibility_.describe(task, band, keys);
  if (problem_.mask.first.data == nullptr) return causal;
  const Index unhidden = visibility_.trim(band);
  if (unhidden < causal) {
    if (!can_skip_.has_value()) can_skip_ = can_skip_hidden_keys(task, keys);
    if (*can_skip_) return unhidden;
  }
  return visibility_.describe(task, band, keys);  // which undoes the trimming
}

// In PyTorch, a NaN or an infinity reaches the result even through a mask.
bool Worker::can_skip_hidden_keys(const Task& task, Range keys) const {
  if (schedule_.reads_in_place()) return false;
  const Kernel& kernel = *schedule_.for_values;
  const Index query_bytes = task.rows * queries_.row_stride;
  return is_finite({queries_.data, query_bytes, 0, 1}, queries_.type) &&
         is_finite(packed_k_.range(keys.size(), depth_), kernel.b.type) &&
         is_finite(packed_v_.range(problem_.value_width, round_up(keys.size(), kernel.depth_step)),
                   kernel.b.type);
}

Panel Worker::left_operand(const Kernel& kernel, const Matrix& rows, Index count,
                           Index depth) const {
  const PlainSource source(rows, count, depth);
  if (kernel.style != Style::matrix) return source.in_place(0, 0, kernel.a);
  const MicroPanels packed{staged_, kernel.a, depth};
  source.pack({0, count}, {0, depth}, kernel.depth_step, packed);
  return packed.panel();
}

void Worker::score(Range band, Index keys, PrefetchRanges next) const {
  const Kernel& kernel = *schedule_.for_scores;
  const Index rows = band.size();
  const Panel q = left_operand(kernel, queries_.at(band.begin, 0), rows, depth_);
  if (!schedule_.reads_in_place()) {
    Tile tile{q, packed_k_.panel(), scores_.data, scores_.stride, rows, keys, depth_};
    tile.prefetch = next;
    return kernel.multiply(tile);
  }
  // Inner products widen only their left operand, so they give the transpose.
  const Panel k = left_operand(kernel, k_, keys, depth_);
  kernel.multiply(
      {k, q, rows == 1 ? static_cast<void*>(scores_.data) : staged_, rows, keys, rows, depth_});
  if (rows > 1)
    elements().convert(row_major(staged_, rows, Type::f32).transposed(), matrix_of(scores_), rows,
                       keys);
}

void Worker::add_values(Range band, Index keys, Floats accumulators) const {
  const Kernel& kernel = *schedule_.for_values;
  const Range depth{0, round_up(keys, kernel.depth_step)};
  const PlainSource v_in_place(v_.transposed(), problem_.value_width, keys);
  for (Index col = 0; col < problem_.value_width; col += schedule_.slice_cols) {
    const Index cols = std::min(schedule_.slice_cols, problem_.value_width - col);
    for (Index key = 0; key < depth.end; key += schedule_.kc) {
      const Index steps = std::min(schedule_.kc, depth.end - key);
      kernel.multiply({left_operand(kernel, weights_.at(0, key), band.size(), steps),
                       schedule_.reads_in_place() ? v_in_place.in_place(col, key, kernel.b)
                                                  : packed_v_.panel(col, key),
                       weighted_values_.data, weighted_values_.stride, band.size(), cols, steps,
                       key > 0});
    }
    schedule_.softmax->rescale(accumulators.at(band.begin, col), band.size(), cols, corrections_,
                               weighted_values_);
  }
}

}  // namespace sfc::attention
