// The order of additions under `reproducible`, which depends on N, K and the types alone.
//
// An element's bits depend on whether a kernel forms inner or outer products, on where K is cut
// into kernel calls, and on which calls share a layer. With those three fixed, a row of C has the
// same bits for any M, any layout of the operands and any number of threads. The planner remains
// free to choose the tiles, the packing and the threads, and to transpose an outer product.
#pragma once

#include <algorithm>

#include "core/product.hpp"
#include "core/shape.hpp"

namespace sfc {

// Integers are exact in any order.
inline bool needs_fixed_order(const Shape& shape, const Options& options) {
  return options.reproducible && !is_integer(shape.c_type);
}

// Changing any number here changes users' results. They are the fastest for many rows on Zen 3.
struct FixedOrder {
  static constexpr Index kMostInnerCols = 6;
  static constexpr Index kLeastInnerDepth = 32;
  static constexpr Index kInnerKcBytes = 16384;
  static constexpr Index kOuterKcBytes = 2048;
  static constexpr Index kCallsPerLayer = 16;
  static constexpr Index kMostLayers = 16;

  static bool takes_inner_products(const Shape& shape) {
    if (shape.is_quantized()) return false;
    return shape.n == 1 || (shape.n <= kMostInnerCols && shape.k >= kLeastInnerDepth);
  }

  static Index kc(const Shape& shape, bool is_inner) {
    const Index element_bytes = size_of(accumulator_type(shape.types())) * parts_of(shape.c_type);
    return (is_inner ? kInnerKcBytes : kOuterKcBytes) / element_bytes;
  }

  // A long K is always cut into layers, so that threads have work even if C is one tile.
  static Index layers(Index calls) {
    const Index most = std::min(calls / kCallsPerLayer, kMostLayers);
    return std::max<Index>(most - most % 2, 1);
  }
};

}  // namespace sfc
