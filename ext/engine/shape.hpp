// The facts about a product that the planner goes by, without its pointers and strides.
#pragma once

#include "engine/operand.hpp"
#include "engine/select.hpp"

namespace sfc {

// All that a plan depends on, so that equal shapes can share one.
struct Shape {
  Index m = 0;
  Index n = 0;
  Index k = 0;
  Index batch = 1;
  Storage a;
  Storage b;
  Type c_type = Type::f32;
  bool c_by_rows = true;     // its column stride is the shorter one
  bool c_takes_sums = true;  // it is aligned and contiguous that way, and alpha and beta are real
  bool symmetric = false;    // B is the transpose of A, and one triangle is worth skipping

  bool operator==(const Shape&) const = default;

  // In real lines.
  Index rows() const { return m * parts_of(a.type); }
  Index cols() const { return n * parts_of(b.type); }
  Types types() const { return {a.type, b.type, c_type}; }

  Shape transposed() const {
    return {n, m, k, batch, b, a, c_type, !c_by_rows, c_takes_sums, symmetric};
  }
};

Shape shape_of(const Product& product, const Batch& batch);

}  // namespace sfc
