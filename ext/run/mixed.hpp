// Narrow products of a real operand and a complex one.
//
// In general a real kernel takes each complex line as two real ones, which halves the arithmetic
// but means packing the complex operand and combining the parts of C. With few columns in B, those
// passes cost more than the product, and one of two plain products is faster:
//
//   - A complex B, whose parts lie side by side as C's do, is a real B of twice the columns.
//   - A real B is small, so it is copied as a complex one.
#pragma once

#include "core/product.hpp"
#include "runtime/scratch.hpp"

namespace sfc {

inline bool is_mixed(const Product& product) {
  return is_complex(product.a.type) != is_complex(product.b.type);
}

// Returns the plain product that gives the same C, or else the given one. It may point into `room`.
Product unmixed(const Product& product, const Batch& batch, Scratch& room);

}  // namespace sfc
