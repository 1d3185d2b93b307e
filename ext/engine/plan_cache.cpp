// Plans for this machine, remembered so that a repeated shape costs almost nothing.
#include <array>

#include "engine/plan.hpp"
#include "runtime/thread_limit.hpp"

namespace sfc {

Plan plan_for(const Shape& shape, const Options& options) {
  struct Entry {
    Shape shape;
    Options options;
    Plan plan;
  };
  thread_local std::array<Entry, 64> cache;

  Options resolved = options;
  if (options.threads == 0) {
    // Finding the limit takes a system call, which a tiny product would notice.
    resolved.threads = is_tiny(shape) && !options.use_all_threads ? 1 : thread_limit();
  }
  const auto mixed = static_cast<std::uint64_t>(shape.m) * 1021 +
                     static_cast<std::uint64_t>(shape.n) * 31 + shape.k +
                     (shape.a.along_depth ? 1U << 20 : 0) + (shape.b.along_depth ? 1U << 21 : 0) +
                     (static_cast<unsigned>(shape.a.type) << 22);
  Entry& entry = cache[(mixed * 0x9E3779B97F4A7C15) >> 58];
  if (!(entry.shape == shape && entry.options == resolved))
    entry = {shape, resolved, make_plan(shape, resolved, host_cpu())};
  return entry.plan;
}

}  // namespace sfc
