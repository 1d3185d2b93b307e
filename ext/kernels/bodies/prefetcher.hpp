// Prefetching what the next tile needs, a little at a time, so that it hides behind arithmetic.
#pragma once

#include <cstdint>

#include "kernels/kernel.hpp"

namespace sfc {
namespace {

inline constexpr Index kCacheLine = 64;

// The address may lie outside any object, so it is formed as an integer.
template <int kCache>
void prefetch_into(const void* base, Index bytes) {
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(base) + bytes;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 4 - kCache);
}

// `count` addresses at equal steps, whose cache lines a kernel prefetches into L2 one by one.
struct PrefetchCursor {
  const void* base;
  Index offset;
  Index step;
  Index count;

  void fetch_and_advance() {
    prefetch_into<2>(base, offset);
    offset += step;
  }
};

// Hands out a tile's prefetch ranges as cursors.
class Prefetcher {
 public:
  explicit Prefetcher(const Tile& tile)
      : range_(tile.prefetch.ranges), end_(tile.prefetch.ranges + tile.prefetch.count) {}

  bool is_done() const { return range_ == end_; }

  // Returns a cursor over at most `most` lines. Once all are done, it repeats one harmless address.
  PrefetchCursor take(Index most) {
    if (is_done()) return {this, 0, 0, most};
    // A run that does not start on a cache line touches one line more.
    const Index left = ceil_div(range_->run_bytes + kCacheLine - 1 - done_, kCacheLine);
    const PrefetchCursor cursor{range_->data, run_ * range_->stride + done_, kCacheLine,
                                left < most ? left : most};
    done_ = left <= most ? 0 : done_ + most * kCacheLine;
    if (left <= most && ++run_ == range_->runs) {
      ++range_;
      run_ = 0;
    }
    return cursor;
  }

  // Prefetches several lines at once, for a matrix engine whose arithmetic continues meanwhile.
  void fetch(Index lines) {
    while (lines > 0 && !is_done()) {
      PrefetchCursor cursor = take(lines);
      for (lines -= cursor.count; cursor.count > 0; --cursor.count) cursor.fetch_and_advance();
    }
  }

 private:
  const PrefetchRange* range_;
  const PrefetchRange* end_;
  Index run_ = 0;
  Index done_ = 0;  // the bytes of the current run that have been handed out
};

}  // namespace
}  // namespace sfc
