// Everything that touches elements outside a kernel: converting, rearranging and finishing them.
//
// The routines are written once, in the other headers of this folder, and compiled for the
// baseline and for AVX2. Most are bound by memory, so only the activations and those that serve the
// grouped layouts go wider.
#pragma once

#include "core/product.hpp"
#include "core/quantized.hpp"

namespace sfc {

// A matrix with aligned, native elements and adjacent columns: accumulators, or a buffer for them.
struct Block {
  char* data;
  Index row_stride;  // in bytes
  Index rows;
  Index cols;
  Type type;

  constexpr Matrix matrix() const { return {data, row_stride, size_of(type), type}; }
};

// Input for packing: whole groups, already of the packed type and contiguous in one direction.
struct Lines {
  const char* data;
  bool along_depth;  // whether it is contiguous along K, or else across the lines
  Index stride;      // in bytes, in the other direction
  Index micro_panels;
  Index width;  // lines in each; a single micro-panel may have fewer than its layout has room for
  Index depth;
};

// A matrix with the same size and type as the `Block` that it is added to, and its factor.
struct Addend {
  const char* data;
  Index row_stride;
  double factor;
};

struct ElementRoutines {
  // Copies between any strides and byte orders. Floats round to nearest even, and integers wrap
  // around. Floats never become integers, and either both sides are complex or neither is.
  void (*convert)(const Matrix& from, const Matrix& to, Index rows, Index cols);
  void (*interleave)(const Lines& from, const Layout& layout, char* to, Index micro_panel_bytes);
  void (*scale)(const Block& values, double real, double imaginary);
  // values = kept * values + factor * addend. If `kept` is zero, the old values are not read. For
  // integers both factors must be 1.
  void (*add)(const Block& values, double kept, const Block& addend, double factor);
  // values = the sum of one or two real addends, in one pass.
  void (*sum)(const Block& values, const Addend* addends, int count);
  void (*activate)(const Block& values, Activation activation);
  // Combines a real kernel's accumulators into complex `values`.
  void (*combine)(const Block& accumulators, const Matrix& a, const Matrix& b, const Block& values);
  // Rounds whole blocks of one row of activations, and stores them `stride` blocks apart.
  void (*quantize)(const float* from, Index blocks, ActivationBlock* to, Index stride,
                   bool limits_pairs);
  // Writes the values of some steps of a group of weights, in rows of `kQuantizedWidth`.
  void (*dequantize)(const WeightHeader* group, int bits, Range steps, float* to);
};

const ElementRoutines& elements();

}  // namespace sfc
