// Rough times for the ways to do one step of a contraction. Only their order matters.
#pragma once

#include <span>

#include "contraction/tensor.hpp"
#include "core/product.hpp"

namespace sfc::contraction {

// A call of the engine in each turn, for a stack of so many such products.
double stack_nanoseconds(const Product& product, double items, double turns);

// With the allocation of one of the two.
double copy_nanoseconds(const Tensor& from, const Tensor& to, const PerLabel& sizes);

// The order in which NumPy's iterator takes the first `count` labels, from the outermost in. A
// result that it allocates lies in the same order.
Labels numpy_loop_order(std::span<const Tensor> tensors, int count);

// NumPy's loops over all labels, into the last of the tensors.
double numpy_nanoseconds(std::span<const Tensor> tensors, const PerLabel& sizes);

}  // namespace sfc::contraction
