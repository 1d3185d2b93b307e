// Transposition in whole vectors, for the leaves.
#pragma once

#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/runs.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts>
class BlockTransposer {
 public:
  static void copy(const Matrix& from, const Matrix& to, Index rows, Index cols) {
    // The shorter direction is the inner loop, so that its few long lines are each visited in
    // order.
    const bool is_tall = rows > cols;
    for (Index outer = 0; outer < (is_tall ? rows : cols); outer += kSide) {
      for (Index inner = 0; inner < (is_tall ? cols : rows); inner += kSide) {
        const Index row = is_tall ? outer : inner;
        const Index col = is_tall ? inner : outer;
        const char* in = from.data + row * from.row_stride + col * kSize;
        char* out = to.data + col * to.col_stride + row * kSize;
        const auto height = static_cast<int>(smaller(rows - row, kSide));
        const auto width = static_cast<int>(smaller(cols - col, kSide));
        height == kSide&& width == kSide
            ? copy_block(in, from.row_stride, out, to.col_stride, kSide, kSide)
            : copy_block(in, from.row_stride, out, to.col_stride, height, width);
      }
    }
  }

  // The same, but each column is written in whole vectors, which repeat the last row.
  [[gnu::noinline]] static void copy_padded(const Matrix& from, const Matrix& to, Index rows,
                                            Index cols) {
    for (Index row = 0; row < rows; row += kSide) {
      for (Index col = 0; col < cols; col += kSide)
        copy_block(from.data + row * from.row_stride + col * kSize, from.row_stride,
                   to.data + col * to.col_stride + row * kSize, to.col_stride,
                   static_cast<int>(smaller(rows - row, kSide)),
                   static_cast<int>(smaller(cols - col, kSide)), true);
    }
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  static constexpr int kLanes = Ops::kLanes;
  static constexpr int kSide = kLanes / kParts;
  static constexpr Index kSize = kParts * sizeof(Unit);

  [[gnu::always_inline]] static void copy_block(const char* in, Index in_stride, char* out,
                                                Index out_stride, int height, int width,
                                                bool pads = false) {
    Vector lines[kSide];
    const auto mask = Ops::mask(width * kParts);
    SFC_UNROLLED_FOR (int i = 0; i < kSide; ++i) {
      const auto* line = reinterpret_cast<const Unit*>(in);
      lines[i] = !pads && width == kSide ? Ops::load(line) : Ops::load(line, mask);
      if (i + 1 < height) in += in_stride;
    }
    exchange<kParts>(lines);
    SFC_UNROLLED_FOR (int i = 0; i < kSide; ++i, out += out_stride) {
      if (i == width) return;
      auto* line = reinterpret_cast<Unit*>(out);
      pads || height == kSide ? Ops::store(line, lines[i])
                              : Ops::store(line, lines[i], height * kParts);
    }
  }

  // Transposes each 2 x 2 arrangement of squares that are `kWidth` lanes wide, and then larger
  // ones.
  template <int kWidth>
  [[gnu::always_inline]] static void exchange(Vector (&lines)[kSide]) {
    if constexpr (kWidth < kLanes) {
      constexpr int kApart = kWidth / kParts;
      SFC_UNROLLED_FOR (int i = 0; i < kSide; ++i) {
        if ((i & kApart) != 0) continue;
        const Vector upper = lines[i];
        const Vector lower = lines[i + kApart];
        lines[i] = shuffled(
            upper, lower, [](int lane) { return (lane & kWidth) ? kLanes + lane - kWidth : lane; });
        lines[i + kApart] = shuffled(
            upper, lower, [](int lane) { return (lane & kWidth) ? kLanes + lane : lane + kWidth; });
      }
      exchange<2 * kWidth>(lines);
    }
  }
};

}  // namespace
}  // namespace sfc
