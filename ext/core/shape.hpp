// A product's sizes, types and memory layouts, without its pointers. The planner sees only this.
#pragma once

#include "core/types.hpp"

namespace sfc {

// How an operand lies in memory.
struct Storage {
  Type type = Type::f32;
  bool along_depth = true;  // whether its stride along K is the shorter one
  // Whether it is aligned and contiguous along K, or across its lines. A kernel can then read it in
  // place.
  bool depth_adjacent = false;
  bool lines_adjacent = false;
  // For an operand that was packed ahead of the product, its layout and its padded K.
  bool packed = false;
  Layout layout{};
  Index packed_depth = 0;
  bool derived = false;  // its elements are worked out as they are fetched, so it cannot be cut

  bool operator==(const Storage&) const = default;
};

// Everything that a plan depends on, so that products of equal shape can share one plan.
struct Shape {
  Index m = 0;
  Index n = 0;
  Index k = 0;
  Index batch = 1;
  Storage a;
  Storage b;
  Type c_type = Type::f32;
  bool c_by_rows = true;  // whether C's rows are its more contiguous direction
  // Whether C is aligned and contiguous in that direction, and alpha and beta are real.
  bool c_can_accumulate = true;
  bool has_sink = false;
  Triangle computed = Triangle::both;
  OtherTriangle other_triangle = OtherTriangle::kept;

  bool operator==(const Shape&) const = default;

  Types types() const { return {a.type, b.type, c_type}; }

  bool is_quantized() const { return b.layout.bits != 0; }
  bool is_triangular() const { return computed != Triangle::both; }
  bool is_gram() const { return other_triangle == OtherTriangle::mirrored; }
  bool keeps_other_triangle() const {
    return is_triangular() && other_triangle == OtherTriangle::kept;
  }

  bool has_short_integers() const {
    return is_integer(c_type) && size_of(a.type) <= 2 && size_of(b.type) <= 2;
  }

  // Whether C itself can serve as a kernel's accumulators of this type.
  bool can_accumulate_in_c(Type wide_type) const {
    return c_can_accumulate && (c_by_rows || n == 1) && same_bits(c_type, wide_type);
  }

  Shape transposed() const {
    return {n,
            m,
            k,
            batch,
            b,
            a,
            c_type,
            !c_by_rows,
            c_can_accumulate,
            has_sink,
            opposite(computed),
            other_triangle};
  }
};

}  // namespace sfc
