// The contraction of two tensors as stacks of products, with a copy only where that is cheaper.
//
// A label on both operands is an axis of the stack if the result has it, and is summed if not. One
// on a single operand gives rows or columns. The engine takes any strides, but only one for each of
// M, N and K, so labels that do not merge with those are looped over.
#pragma once

#include <array>
#include <optional>

#include "contraction/tensor.hpp"
#include "core/product.hpp"

namespace sfc::contraction {

struct Lowering {
  // The layouts that stand in for A, B and C, where those go through a copy.
  std::array<std::optional<Tensor>, 3> copies;
  Product product;  // without its pointers
  std::vector<Batch::Axis> stack;
  std::vector<Batch::Axis> turns;  // summed: each turn adds a stack of products to C
  double nanoseconds = 0;          // estimated
};

// Each label is on at least two of the three. Without a B, ones sum A over the labels that C lacks.
// If `c_is_free`, then `c` has no strides yet, and
// `copies[2]` is the layout that it is to have.
Lowering lower(const Tensor& a, const Tensor* given_b, const Tensor& c, bool c_is_free,
               const PerLabel& sizes);

}  // namespace sfc::contraction
