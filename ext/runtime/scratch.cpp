#include "runtime/scratch.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <new>
#include <vector>

#include "runtime/once.hpp"
#include "runtime/thread_limit.hpp"

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#endif

namespace sfc {
namespace {

struct ScratchCache {
  std::vector<Pages> idle;
  Index held = 0;  // bytes, whether idle or in use
  Index peak = 0;
};

ScratchCache& scratch_cache() {
  static Once<ScratchCache> once;
  return once.get([] {
    ScratchCache result;
    result.idle.reserve(256);  // so that giving pages back never allocates
    return result;
  });
}

void discard(Pages& pages) {
  scratch_cache().held -= pages.size();
  pages = Pages();
}

// Lets AddressSanitizer see an overrun, although the pages are larger than what was asked for.
char* expose(const Pages& pages, [[maybe_unused]] Index bytes) {
#if defined(__SANITIZE_ADDRESS__)
  ASAN_UNPOISON_MEMORY_REGION(pages.data(), bytes);
  ASAN_POISON_MEMORY_REGION(pages.data() + bytes, pages.size() - bytes);
#endif
  return pages.data();
}

}  // namespace

Pages::Pages(Index bytes) : size_(bytes) {
  const bool huge = bytes >= kHugePage;
  void* memory = nullptr;
  if (posix_memalign(&memory, huge ? kHugePage : 64, std::max<Index>(bytes, 1)) != 0)
    throw std::bad_alloc();
  if (huge) madvise(memory, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
  data_ = static_cast<char*>(memory);
}

Pages& Pages::operator=(Pages&& other) noexcept {
  std::swap(data_, other.data_);
  std::swap(size_, other.size_);
  std::swap(spread_, other.spread_);
  return *this;
}

Pages::~Pages() { std::free(data_); }

void Pages::spread(std::span<const Node> nodes, Index region) {
  if (std::exchange(spread_, {nodes.data(), region}) == std::pair(nodes.data(), region)) return;
  for (Index node = 0; node < std::ssize(nodes); ++node)
    prefer_node(data_ + node * region, region, nodes[node]);
}

char* Scratch::reserve(Index bytes) {
  if (bytes <= pages_.size()) return expose(pages_, bytes);
  const std::lock_guard lock(state_mutex());
  discard(pages_);
  // Take the smallest pages that suffice, or else replace the largest. Among equals, those that
  // came back last are the most likely to be in cache.
  std::vector<Pages>& idle = scratch_cache().idle;
  const auto misfit = [&](const Pages& pages) {
    return std::pair(pages.size() < bytes, std::abs(pages.size() - bytes));
  };
  if (!idle.empty()) {
    std::swap(*std::ranges::min_element(idle.rbegin(), idle.rend(), {}, misfit), idle.back());
    pages_ = std::move(idle.back());
    idle.pop_back();
  }
  if (bytes > pages_.size()) {
    discard(pages_);
    pages_ = Pages(round_up(bytes, kHugePage));
    scratch_cache().held += pages_.size();
    scratch_cache().peak = std::max(scratch_cache().peak, scratch_cache().held);
  }
  return expose(pages_, bytes);
}

Scratch::~Scratch() {
  if (pages_.data() == nullptr) return;
  const bool is_large = pages_.size() > kSharedScratchLimit / 2;
  const Index limit = kSharedScratchLimit + (is_large ? thread_limit() * kThreadScratchLimit : 0);
  const std::lock_guard lock(state_mutex());
  std::vector<Pages>& idle = scratch_cache().idle;
  Index kept = pages_.size();
  for (const Pages& pages : idle) kept += pages.size();
  if (kept <= limit && idle.size() < idle.capacity()) {
    idle.push_back(std::move(pages_));
  } else {
    discard(pages_);
  }
}

Index peak_scratch_bytes() {
  const std::lock_guard lock(state_mutex());
  return scratch_cache().peak;
}

}  // namespace sfc
