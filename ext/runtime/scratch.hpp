// Working memory, kept between products so that they take no page faults.
#pragma once

#include <utility>

#include "engine/types.hpp"

namespace sfc {

// What a product may take: for data that its threads share, and for each thread's own.
constexpr Index kSharedScratchLimit = Index{256} << 20;
constexpr Index kThreadScratchLimit = Index{8} << 20;

// Memory aligned to a cache line, in huge pages where it is large and the system has them.
class Pages {
 public:
  Pages() = default;
  explicit Pages(Index bytes);  // throws std::bad_alloc
  Pages(Pages&& other) noexcept { *this = std::move(other); }
  Pages& operator=(Pages&& other) noexcept;
  ~Pages();

  char* data() const { return data_; }
  Index size() const { return size_; }

 private:
  char* data_ = nullptr;
  Index size_ = 0;
};

// A loan of pages, whose contents are arbitrary.
class Scratch {
 public:
  Scratch() = default;
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  // Returns at least `bytes`, and invalidates what earlier calls returned.
  char* reserve(Index bytes);

 private:
  Pages pages_;
};

// The most that has been on loan or kept at one time.
Index peak_scratch_bytes();

// Lays buffers out one after another, each on its own cache lines. With a null base it only
// measures.
class Carver {
 public:
  explicit Carver(char* base = nullptr) : base_(base) {}

  char* take(Index bytes) {
    const Index offset = std::exchange(used_, used_ + round_up(bytes, 64));
    return base_ == nullptr ? nullptr : base_ + offset;
  }

  Index used() const { return used_; }

 private:
  char* base_;
  Index used_ = 0;
};

}  // namespace sfc
