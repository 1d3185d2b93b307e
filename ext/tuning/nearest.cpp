#include "tuning/nearest.hpp"

#include <algorithm>
#include <cmath>
#include <span>
#include <utility>

#include "runtime/once.hpp"
#include "runtime/warnings.hpp"

namespace sfc {
namespace {

// Distances between shapes are counted in doublings of a size. A tuned shape further away than this
// is a worse guide than the model. Assumed.
constexpr double kFarthest = 4;
constexpr double kOtherLayoutDistance = 0.5;

// When layers are carried over to a shorter K, each must keep this depth to repay its copy of C.
constexpr Index kShallowestLayer = 64;

std::span<const TunedShape> tuned_shapes(const Tuner& tuner) {
  const auto& table = tuner.table().table.entries;
  const auto entry = table.find(tuner.shapes_key());
  if (entry == table.end()) return {};
  return entry->second.shapes;
}

// The layout matters little to a grid of tiles, which packs its operands, but the other paths read
// them in place.
double distance(const TunedShape& x, const TunedShape& y) {
  const bool same_layout = x.layout == y.layout;
  if (!same_layout && y.path != name_of(Path::tiled)) return INFINITY;
  const auto doublings = [&](int axis) {
    return std::log2(static_cast<double>(x.sizes[axis]) / static_cast<double>(y.sizes[axis]));
  };
  return std::hypot(doublings(0), doublings(1), doublings(2)) +
         (same_layout ? 0 : kOtherLayoutDistance);
}

// Applies a neighbour's knobs to this shape. It keeps the depth of the K blocks, which is what
// suits the caches, rather than their number.
std::optional<Plan> carry_over(const TunedShape& from, const Tuner& tuner) {
  if (!from.beats_model) return tuner.model();
  const Index k = tuner.model().depth;
  const Index tuned_k = from.sizes[2];
  const Index shallowest = std::clamp<Index>(tuned_k / from.k_layers, 1, kShallowestLayer);
  const auto layered = tuner.with_knobs(std::clamp<Index>(k / shallowest, 1, from.k_layers), 0);
  if (!layered) return std::nullopt;
  const double depth =
      static_cast<double>(std::max<Index>(tuned_k / from.k_layers / from.k_block_factor, 1));
  Index k_blocks = std::llround(static_cast<double>(ceil_div(k, layered->k_layers)) / depth);
  // A neighbour with one K block shows that this depth is fine, but not that a greater one is
  // worse.
  if (from.k_block_factor == 1) k_blocks = std::min(k_blocks, layered->k_block_factor);
  return tuner.with_knobs(layered->k_layers, std::max<Index>(k_blocks, 1));
}

void warn_if_untuned(const Tuner& tuner) {
  const LoadedTable& loaded = tuner.table();
  if (!loaded.problem.empty()) return;  // that has had its own warning
  const bool has_any = std::ranges::any_of(
      loaded.table.entries, [](const auto& entry) { return !entry.second.shapes.empty(); });
  // Small products, and stacks of them, run on one thread each, which users rarely tune for.
  if (has_any && (!tuner.is_worth_tuning() || tuner.model().splits_batch)) return;
  {
    const std::lock_guard lock(state_mutex());
    if (std::exchange(loaded.said_untuned, true)) return;
  }
  const TableKey key = tuner.shapes_key();
  const std::string what =
      has_any ? key.dtype + " on " + key.kernel + " with threads=" + std::to_string(key.threads)
              : "this CPU";
  warn("tuning='nearest' uses the model, since the tuning table " + loaded.path +
       " has no shapes for " + what + "; run `sfc-blas tune`");
}

}  // namespace

Plan nearest_plan(const Tuner& tuner) {
  const std::span<const TunedShape> shapes = tuned_shapes(tuner);
  if (shapes.empty()) warn_if_untuned(tuner);
  if (shapes.empty() || !tuner.is_worth_tuning()) return tuner.model();

  const TunedShape wanted = tuner.record(tuner.model());
  const TunedShape* nearest = nullptr;
  double least = std::nextafter(kFarthest, INFINITY);
  for (const TunedShape& shape : shapes) {
    const double how_far = distance(shape, wanted);
    // The path is planned again, since the stored one came from the planner of its day.
    if (how_far >= least || (how_far > 0 && tuner.path_of(shape) != tuner.model().path)) continue;
    nearest = &shape;
    least = how_far;
  }
  if (nearest == nullptr) return tuner.model();
  std::optional<Plan> plan = least == 0
                                 ? tuner.with_knobs(nearest->k_layers, nearest->k_block_factor)
                                 : carry_over(*nearest, tuner);
  if (!plan) return tuner.model();
  plan->source = KnobSource::nearest;
  plan->neighbor = nearest->sizes;
  return *plan;
}

bool is_tuned(const Tuner& tuner) {
  const TunedShape wanted = tuner.record(tuner.model());
  return std::ranges::any_of(tuned_shapes(tuner),
                             [&](const TunedShape& shape) { return distance(shape, wanted) == 0; });
}

}  // namespace sfc
