#include "engine/plan_cache.hpp"

#include <array>

#include "engine/settings.hpp"
#include "plan/planner.hpp"
#include "runtime/thread_limit.hpp"
#include "tuning/exhaustive.hpp"
#include "tuning/nearest.hpp"

namespace sfc {
namespace {

Plan fresh_plan(const Shape& shape, const Options& options) {
  const bool forced = options.k_layers > 0 && options.k_block_factor > 0;
  Plan plan;
  if (options.reproducible || shape.is_quantized()) {
    // The tuning table is ignored. Tuned knobs or a race's winner would change reproducible bits,
    // and none of its entries is for quantised weights.
    plan = make_plan(shape, options,
                     options.machine != nullptr ? *options.machine : host_cpu_for(options.threads));
  } else if (forced || options.tuning == Tuning::model || options.machine != nullptr) {
    plan = Tuner(shape, options).model();
  } else if (options.tuning == Tuning::nearest) {
    plan = nearest_plan(Tuner(shape, options));
  } else {
    plan = remembered_plan(Tuner(shape, options));
  }
  if (forced) plan.source = KnobSource::forced;
  return plan;
}

}  // namespace

Options resolved_options(const Shape& shape, const Options& options) {
  Options resolved = options;
  if (options.machine != nullptr) {
    if (options.threads == 0) resolved.threads = options.machine->topology.cpus;
    return resolved;
  }
  // Finding the limit takes a system call, which a tiny product would notice.
  if (options.threads == 0)
    resolved.threads = is_tiny(shape) && !options.use_all_threads ? 1 : thread_limit();
  if (options.tuning == Tuning::unset) resolved.tuning = settings().tuning;
  resolved.preferred_kernel = settings().kernel;
  return resolved;
}

Plan plan_for(const Shape& shape, const Options& options) {
  struct Entry {
    std::uint64_t generation = 0;  // changes with the tuning table and the affinity mask
    Shape shape;
    Options options;
    Plan plan;
  };
  thread_local std::array<Entry, 64> cache;

  const Options resolved = resolved_options(shape, options);
  const std::uint64_t generation =
      tuning_generation.load(std::memory_order_acquire) + affinity_changes();
  const auto mixed = static_cast<std::uint64_t>(shape.m) * 1021 +
                     static_cast<std::uint64_t>(shape.n) * 31 + shape.k +
                     (shape.a.along_depth ? 1U << 20 : 0) + (shape.b.along_depth ? 1U << 21 : 0) +
                     (static_cast<unsigned>(shape.a.type) << 22);
  Entry& entry = cache[(mixed * 0x9E3779B97F4A7C15) >> 58];
  if (!(entry.generation == generation && entry.shape == shape && entry.options == resolved))
    entry = {generation, shape, resolved, fresh_plan(shape, resolved)};
  return entry.plan;
}

}  // namespace sfc
