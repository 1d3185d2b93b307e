// Copying a stack into another layout.
#include "routine/copy.hpp"

#include <numeric>

#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

// The source is [outer][col][inner][row], and the target [inner][outer][row][col].
SFC_TEST(threads_copy_a_stack_into_another_layout) {
  Random random(3);
  constexpr Index kSize = sizeof(std::int32_t);
  for (int turn = 0; turn < 3 * effort; ++turn) {
    const Index rows = between(random, 1, turn % 2 == 0 ? 400 : 20);
    const Index cols = between(random, 1, 70);
    const Index outer = between(random, 1, 3);
    const Index inner = between(random, 1, turn % 2 == 0 ? 2 : 20);
    std::vector<std::int32_t> from(outer * inner * rows * cols);
    std::iota(from.begin(), from.end(), 0);
    std::vector<std::int32_t> to(from.size(), -1);
    const Index bytes = rows * cols * kSize;
    const Batch::Axis axes[] = {{outer, inner * bytes, 0, bytes, 0},
                                {inner, rows * kSize, 0, outer * bytes, 0}};
    copy_stack({reinterpret_cast<char*>(from.data()), kSize, inner * rows * kSize, Type::i32},
               {reinterpret_cast<char*>(to.data()), cols * kSize, kSize, Type::i32}, rows, cols,
               {axes, 2}, {.threads = 1 + turn % 3});
    for (Index i = 0; i < std::ssize(to); ++i) {
      const Index item = i / (rows * cols);
      const Index line = (item % outer * cols + i % cols) * inner + item / outer;
      SFC_CHECK(to[i] == line * rows + i / cols % rows);
    }
  }
}

}  // namespace
}  // namespace sfc::test
