// The engine's front door. It knows nothing of Python.
#pragma once

#include <memory>

#include "operands/packed_matrix.hpp"
#include "plan/plan.hpp"

namespace sfc {

// Runs a product or a stack of them, from any thread. Throws std::invalid_argument if a forced
// kernel does not support the types, and std::bad_alloc, both with C untouched. Throws Interrupted
// once `check` returns true.
void multiply(const Product& product, const Batch& batch = {}, const Options& options = {},
              Interrupt::Check check = nullptr);

// Runs a product that is one step of a routine, so that it is neither counted nor recorded.
void multiply_as_step(const Product& product, const Options& options, Interrupt& interrupt);

// Returns the plan that `multiply` would follow. No pointer is read, and no size may be zero.
Plan plan_of(const Product& product, const Batch& batch, const Options& options);

struct WeightLayout {
  Layout layout;
  Index depth_step;  // K is padded to a multiple of this
};

// Returns the best layout for a right operand of `n` columns that is packed ahead of its products.
WeightLayout layout_for_weights(Type type, Index n, const Options& options);

// Packs a k x n matrix for use as `Product::b_source`, keeping its values exactly.
std::unique_ptr<PackedMatrix> pack_right(const Matrix& b, Index k, Index n, const Options& options,
                                         Interrupt::Check check = nullptr);

// Copies a packed matrix back into a plain one.
void unpack_right(const PackedMatrix& packed, Index k, Index n, const Matrix& to);

}  // namespace sfc
