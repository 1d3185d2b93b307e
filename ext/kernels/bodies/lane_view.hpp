// One vector's worth of matrices in the layout of `LaneLeaves`.
#pragma once

#include "kernels/bodies/number.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts>
struct LaneView {
  using Unit = typename Ops::Unit;
  using N = Number<Ops, kParts>;

  Unit* data;
  Index row_stride;
  Index col_stride;
  Index items;

  LaneView(const Matrix& matrix, Index first_item, Index items)
      : data(reinterpret_cast<Unit*>(matrix.data) + first_item),
        row_stride(matrix.row_stride / Index{sizeof(Unit)}),
        col_stride(matrix.col_stride / Index{sizeof(Unit)}),
        items(items) {}

  LaneView transposed() const {
    LaneView result = *this;
    result.row_stride = col_stride;
    result.col_stride = row_stride;
    return result;
  }
  Unit* at(Index row, Index col) const { return data + row * row_stride + col * col_stride; }
  N operator()(Index row, Index col) const {
    return {Ops::load(at(row, col)),
            kParts == 2 ? Ops::load(at(row, col) + items) : typename Ops::Vector{}};
  }
  void set(Index row, Index col, N x) const {
    Ops::store(at(row, col), x.re);
    if constexpr (kParts == 2) Ops::store(at(row, col) + items, x.im);
  }
};

template <class Integers>
bool in_any_lane(Integers condition) {
  return reduced(condition, [](auto x, auto y) { return x | y; })[0] != 0;
}

}  // namespace
}  // namespace sfc
