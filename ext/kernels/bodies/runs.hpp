// Dividing a tile into register blocks. One call of a block's code computes a whole run of equal
// blocks, so that small ones cost little beyond their arithmetic.
#pragma once

#include <utility>

#include "kernels/kernel.hpp"

// Room for this many of the surrounding `Vector`, until the function returns.
#define SFC_STACK_VECTORS(count) \
  __builtin_alloca_with_align((count) * sizeof(Vector), 8 * sizeof(Vector))

namespace sfc {
namespace {

constexpr Index smaller(Index a, Index b) { return a < b ? a : b; }
constexpr Index larger(Index a, Index b) { return a > b ? a : b; }

// `count` blocks of `size` lines each, from line `first` on.
struct Run {
  Index first;
  Index size;
  Index count;
};

class Runs {
 public:
  // Cuts `lines` into blocks of `size`, and a remainder. A remainder below `least` takes `loan`
  // lines from the block before it.
  Runs(Index lines, Index size, Index least = 0, Index loan = 0) {
    const auto whole =
        static_cast<Index>(lines < size ? 0 : static_cast<std::uint64_t>(lines) / size);
    const Index rest = lines - whole * size;
    const bool borrows = whole > 0 && rest > 0 && rest < least && loan > 0 && loan < size;
    add(size, borrows ? whole - 1 : whole);
    if (borrows) add(size - loan, 1);
    if (rest > 0) add(borrows ? rest + loan : rest, 1);
  }

  const Run* begin() const { return runs_; }
  const Run* end() const { return runs_ + count_; }

 private:
  void add(Index size, Index count) {
    if (count > 0) runs_[count_++] = {next_, size, count};
    next_ += size * count;
  }

  Run runs_[3];
  int count_ = 0;
  Index next_ = 0;
};

// A sequence of equal register blocks: the first one's pointers, and the steps to each next one.
template <class A, class B, class Accumulator>
struct Blocks {
  const A* a;
  const B* b;
  Accumulator* accumulators;
  Repeat repeat;
  Index width;
  Index row = 0;  // where the first block lies in its tile, if the kernel needs that

  void advance() {
    a += repeat.a;
    b += repeat.b;
    accumulators += repeat.accumulators;
    --repeat.count;
  }
};

// Hides a pointer from the optimiser, so that values behind it are loaded here rather than held in
// registers through the loop before.
template <class T>
[[gnu::always_inline]] inline T* opaque(T* pointer) {
  asm volatile("" : "+r"(pointer));
  return pointer;
}

// A table of `entry(integral_constant<i>)` for each i below kCount.
template <class T, int kCount>
struct Table {
  template <class Entry>
  constexpr explicit Table(Entry entry) : Table(entry, std::make_integer_sequence<int, kCount>()) {}

  template <class Entry, int... kIndex>
  constexpr Table(Entry entry, std::integer_sequence<int, kIndex...> /*indices*/)
      : items{entry(std::integral_constant<int, kIndex>())...} {}

  T items[kCount];
};

}  // namespace
}  // namespace sfc
