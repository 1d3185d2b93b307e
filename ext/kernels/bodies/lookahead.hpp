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

// A row of places, at each of which a kernel fetches a cache line into L2.
struct Walk {
  const void* base;
  Index offset;
  Index step;
  Index count;

  void fetch_and_advance() {
    prefetch_into<2>(base, offset);
    offset += step;
  }
};

// Deals out a tile's `next` regions as walks.
class Lookahead {
 public:
  explicit Lookahead(const Tile& tile)
      : region_(tile.next.regions), end_(tile.next.regions + tile.next.count) {}

  // Once all is fetched, a walk stays on the spot.
  Walk take(Index most) {
    if (region_ == end_) return {this, 0, 0, most};
    // One line more, for a run that does not start on a line.
    const Index left = ceil_div(region_->run_bytes + kCacheLine - 1 - done_, kCacheLine);
    const Walk walk{region_->data, run_ * region_->stride + done_, kCacheLine,
                    left < most ? left : most};
    done_ = left <= most ? 0 : done_ + most * kCacheLine;
    if (left <= most && ++run_ == region_->runs) {
      ++region_;
      run_ = 0;
    }
    return walk;
  }

  // For a kernel whose arithmetic goes on while it does other things.
  void fetch(Index lines) {
    while (lines > 0 && region_ != end_) {
      Walk walk = take(lines);
      for (lines -= walk.count; walk.count > 0; --walk.count) walk.fetch_and_advance();
    }
  }

 private:
  const Region* region_;
  const Region* end_;
  Index run_ = 0;
  Index done_ = 0;  // bytes of that run
};

}  // namespace
}  // namespace sfc
