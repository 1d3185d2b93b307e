#include "engine/stats.hpp"

#include <array>
#include <atomic>

namespace sfc {
namespace {

constexpr int kMaxFamilies = 31;  // so that a set of counters takes 2 KiB

using Thread = std::uintptr_t;  // the address of its own data

// A locked increment, or finding a thread-local variable, would take a fifth of a tiny product. So
// each thread claims a set of counters, which only it writes. A later thread with the same identity
// inherits it. If all sets are claimed, the remaining threads share one.
struct alignas(64) Counters {
  std::atomic<Thread> owner;
  std::atomic<Index> fallbacks;
  std::atomic<Index> products[kMaxFamilies][kPathCount];
};
constexpr int kLog2Sets = 8;
std::array<Counters, (1 << kLog2Sets) + 1> counters;  // the last is the shared one

std::atomic<Index>& counter_in(Counters& set, const Family& family, Path path) {
  return set.products[&family - families().data()][static_cast<int>(path)];
}

[[gnu::noinline]] Counters& claim_counters(Thread self, std::size_t first) {
  for (std::size_t i = 0; i < counters.size() - 1; ++i) {
    Counters& set = counters[(first + i) % (counters.size() - 1)];
    Thread owner = set.owner;
    if (owner == self || (owner == 0 && set.owner.compare_exchange_strong(owner, self))) return set;
  }
  return counters.back();
}

// Adds one to the counter that `choose(set)` returns, in this thread's set.
template <class Choose>
void increment(const Choose& choose) {
  const auto self = reinterpret_cast<Thread>(__builtin_thread_pointer());
  const std::size_t first = self * 0x9E3779B97F4A7C15 >> (64 - kLog2Sets);
  Counters& set = counters[first].owner == self ? counters[first] : claim_counters(self, first);
  std::atomic<Index>& counter = choose(set);
  if (&set == &counters.back()) {
    ++counter;
  } else {
    counter.store(counter.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
}

std::atomic<Index> empty_products;
std::atomic<Index> common_operands;

}  // namespace

Stats stats() {
  Stats result{empty_products, 0, common_operands, {}, {}};
  for (Counters& set : counters) {
    if (set.owner == 0 && &set != &counters.back()) continue;
    result.fallbacks += set.fallbacks;
    for (const Family& family : families()) {
      for (int path = 0; path < kPathCount; ++path) {
        const Index count = counter_in(set, family, static_cast<Path>(path));
        if (count == 0) continue;
        result.calls += count;
        result.kernels[family.name] += count;
        result.paths[name_of(static_cast<Path>(path))] += count;
      }
    }
  }
  return result;
}

void count_call(const Family& family, Path path) {
  increment([&](Counters & set) -> auto& { return counter_in(set, family, path); });
}

void count_fallback() {
  increment([](Counters & set) -> auto& { return set.fallbacks; });
}

void count_empty_call() { ++empty_products; }
void count_common_operand() { ++common_operands; }

}  // namespace sfc
