// The kernel bodies that only VNNI and AVX-512 use, here in generic vectors. So any CPU runs them,
// and the sanitizers see them in buffers of exactly their size.
#include <algorithm>
#include <array>
#include <bit>

#include "kernels/bodies/dots_across_rows.hpp"
#include "kernels/bodies/flipped_kernel.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

// What VNNI does: each lane gains four products of a byte of A and one of the other signedness.
template <class A, class B>
struct ByteDots : GroupedOps<GenericOps<std::uint32_t, Type::i32, 16>,
                             std::is_signed_v<A> ? Type::i8 : Type::u8,
                             std::is_signed_v<B> ? Type::i8 : Type::u8> {
  using Vector = GenericOps<std::uint32_t, Type::i32, 16>::Vector;

  [[gnu::noinline]] static Vector multiply_add(Vector sum, Vector a, Vector b) {
    const auto left = std::bit_cast<std::array<A, 16>>(a);
    const auto right = std::bit_cast<std::array<B, 16>>(b);
    for (int i = 0; i < 16; ++i) sum[i / 4] += left[i] * right[i];
    return sum;
  }
};

// Random bytes in whole micro-panels.
template <class T>
struct PackedBytes {
  PackedBytes(Random& random, Index lines, Index depth, Index width)
      : depth(depth), width(width), bytes(round_up(lines, width) * depth) {
    std::ranges::generate(bytes, [&] { return static_cast<T>(random()); });
  }

  Panel panel() const { return {bytes.data(), width * depth, 4, width * 4}; }
  T operator()(Index line, Index k) const {
    return bytes[line / width * width * depth + (k / 4 * width + line % width) * 4 + k % 4];
  }

  Index depth;
  Index width;
  std::vector<T> bytes;
};

// Both operands have the type T, which the instruction does not offer.
template <class T, class Other>
void check_flipped(Random& random) {
  constexpr Kernel kKernel = FlippedKernel<ByteDots<T, Other>, 3, 2>::describe(6, 16, 1);
  for (int turn = 0; turn < 20 * effort; ++turn) {
    const Index rows = between(random, 1, 7);
    const Index cols = between(random, 1, 19);
    const Index depth = 4 * between(random, 1, 11);
    const PackedBytes<T> a(random, rows, depth, kKernel.mr());
    const PackedBytes<T> b(random, cols, depth, kKernel.nr());
    const bool accumulates = turn % 2 == 0;
    std::vector<std::int32_t> c(rows * cols, 5);
    kKernel.multiply({a.panel(), b.panel(), c.data(), cols, rows, cols, depth, accumulates});
    for (Index i = 0; i < rows * cols; ++i) {
      int sum = accumulates ? 5 : 0;
      for (Index k = 0; k < depth; ++k) sum += a(i / cols, k) * b(i % cols, k);
      SFC_CHECK(c[i] == sum);
    }
  }
}

SFC_TEST(the_body_for_bytes_of_like_signedness_is_exact) {
  Random random(4);
  check_flipped<std::uint8_t, std::int8_t>(random);
  check_flipped<std::int8_t, std::uint8_t>(random);
}

template <class Ops, class T, int kDepth>
void check_dots_across_rows(Random& random) {
  const auto whole_numbers = [&](Index count) {
    std::vector<T> numbers(count);
    auto* const parts = reinterpret_cast<typename Ops::Unit*>(numbers.data());
    std::generate_n(parts, count * parts_of(Ops::kAccumulatorType),
                    [&] { return between(random, -4, 4); });
    return numbers;
  };
  for (Index rows = 1; rows <= 2 * Ops::kLanes + 1; ++rows) {
    const std::vector<T> a = whole_numbers(rows * kDepth);
    const std::vector<T> b = whole_numbers(kDepth);
    std::vector<T> c(rows);
    const Tile tile{{a.data(), kDepth, kDepth, 1, false},
                    {b.data(), kDepth, kDepth, 1, false},
                    c.data(),
                    1,
                    rows,
                    1,
                    kDepth};
    SFC_CHECK(has_adjacent_rows(tile));
    multiply_across_rows<Ops, kDepth>(tile);
    for (Index row = 0; row < rows; ++row) {
      T sum = 0;
      for (Index k = 0; k < kDepth; ++k) sum += a[row * kDepth + k] * b[k];
      SFC_CHECK(c[row] == sum);
    }
  }
}

SFC_TEST(the_body_for_short_rows_times_a_vector_is_exact) {
  using Floats = GenericOps<float, Type::f32, 64>;
  using Doubles = GenericOps<double, Type::f64, 64>;
  Random random(5);
  check_dots_across_rows<Floats, float, 1>(random);
  check_dots_across_rows<Floats, float, 3>(random);
  check_dots_across_rows<Doubles, double, 4>(random);
  check_dots_across_rows<ComplexOps<Floats>, std::complex<float>, 2>(random);
  check_dots_across_rows<ComplexOps<Doubles>, std::complex<double>, 3>(random);
}

}  // namespace
}  // namespace sfc::test
