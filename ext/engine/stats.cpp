#include "engine/stats.hpp"

#include <array>
#include <atomic>

namespace sfc {
namespace {

constexpr int kMaxFamilies = 32;

// A product increments one counter only; the totals are computed on request. Threads are spread
// over several sets of counters, or tiny products would contend for their cache lines.
struct alignas(64) Counters {
  std::atomic<Index> products[kMaxFamilies][kPathCount];
};
std::array<Counters, 16> counters;
std::atomic<std::size_t> counting_threads;
thread_local Counters* own_counters = nullptr;

std::atomic<Index> empty_products;
std::atomic<Index> fallbacks;
std::atomic<Index> common_operands;

}  // namespace

Stats stats() {
  Stats result{empty_products, fallbacks, common_operands, {}, {}};
  for (std::size_t family = 0; family < families().size(); ++family) {
    for (int path = 0; path < kPathCount; ++path) {
      Index count = 0;
      for (const Counters& set : counters) count += set.products[family][path];
      if (count == 0) continue;
      result.calls += count;
      result.kernels[families()[family].name] += count;
      result.paths[name_of(static_cast<Path>(path))] += count;
    }
  }
  return result;
}

std::atomic<Index>& call_counter(const Family& family, Path path) {
  if (own_counters == nullptr) own_counters = &counters[counting_threads++ % counters.size()];
  return own_counters->products[&family - families().data()][static_cast<int>(path)];
}

void count_call(const Plan* plan) {
  ++(plan == nullptr ? empty_products : call_counter(*plan->family, plan->path));
}

void count_fallback() { ++fallbacks; }
void count_common_operand() { ++common_operands; }

}  // namespace sfc
