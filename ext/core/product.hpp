// What a caller asks of the engine: a product, and options for how to run it.
#pragma once

#include <complex>
#include <cstdint>

#include "core/types.hpp"

namespace sfc {

struct Cpu;
struct Family;
class Source;
class Sink;

enum class Activation : std::uint8_t { none, relu, gelu, silu, gelu_by_tanh };

// C = activation(alpha A B + beta C + bias), where A is m x k and B is k x n.
//
// C must not overlap itself or any input. It is complex if an operand is. It is an integer only if
// both operands are; then alpha is 1, beta is 0, and results wrap around as C's type does. The bias
// is complex exactly if C is. Only real floats take an activation.
//
// If only one triangle of C is computed, there is no bias or activation, and either both operands
// are complex or neither is.
struct Product {
  Index m = 0;
  Index n = 0;
  Index k = 0;
  Matrix a;
  Matrix b;
  Matrix c;
  Matrix bias;  // m x n, usually with a zero stride; absent if `data` is null
  std::complex<double> alpha = 1;
  std::complex<double> beta = 0;
  Activation activation = Activation::none;
  // A source supplies an operand's values, and only the `type` and `conjugate` of the `Matrix`
  // above are read. A sink takes A B in place of C, so that only C's `type` is read.
  const Source* a_source = nullptr;
  const Source* b_source = nullptr;
  const Sink* sink = nullptr;
  Triangle computed = Triangle::both;
  OtherTriangle other_triangle = OtherTriangle::kept;

  // Returns the product that computes these rows and columns of C. A source cannot be cut, so the
  // range must cover all of it. Nor can a sink, or a triangle of C.
  Product block(Range rows, Range cols) const {
    Product block = *this;
    block.m = rows.size();
    block.n = cols.size();
    block.a = a.at(rows.begin, 0);
    block.b = b.at(0, cols.begin);
    block.c = c.at(rows.begin, cols.begin);
    block.bias = bias.at(rows.begin, cols.begin);
    return block;
  }

  // The same product, as C' = B' A'. It must have no sink.
  Product transposed() const {
    return {n,
            m,
            k,
            b.transposed(),
            a.transposed(),
            c.transposed(),
            bias.transposed(),
            alpha,
            beta,
            activation,
            b_source,
            a_source,
            sink,
            opposite(computed),
            other_triangle};
  }
};

// The leading axes of a stack of products, outermost first.
struct Batch {
  struct Axis {
    Index size;
    Index a_stride;  // in bytes; zero if all items share one matrix
    Index b_stride;
    Index c_stride;
    Index bias_stride;

    Axis transposed() const { return {size, b_stride, a_stride, c_stride, bias_stride}; }
  };
  const Axis* axes = nullptr;
  int rank = 0;

  Index count() const {
    Index count = 1;
    for (int i = 0; i < rank; ++i) count *= axes[i].size;
    return count;
  }
};

inline void advance(Product& product, const Batch::Axis& axis, Index steps) {
  product.a.data += steps * axis.a_stride;
  product.b.data += steps * axis.b_stride;
  product.c.data += steps * axis.c_stride;
  product.bias.data += steps * axis.bias_stride;
}

// Returns one item of the stack that starts with `first`. The innermost axis counts fastest.
inline Product item_of(Product first, const Batch& batch, Index item) {
  for (int i = batch.rank - 1; i >= 0; item /= batch.axes[i--].size)
    advance(first, batch.axes[i], item % batch.axes[i].size);
  return first;
}

// How the K layers and K blocks are chosen unless forced. `unset` leaves that to SFC_BLAS_TUNING.
enum class Tuning : std::uint8_t { unset, model, nearest, exhaustive };

// A field that is zero or null leaves its choice to the planner.
struct Options {
  const Family* kernel = nullptr;
  const Family* preferred_kernel = nullptr;  // used for the types that it supports
  const Cpu* machine = nullptr;              // a CPU to plan for in place of this one
  int threads = 0;                           // an upper limit
  Index k_layers = 0;
  Index k_block_factor = 0;
  Tuning tuning = Tuning::unset;
  bool reproducible = false;        // see plan/fixed_order.hpp
  bool bfloat16_precision = false;  // float32 operands may be rounded to bfloat16
  bool strassen = false;            // The engine ignores this; see python/dispatch.hpp.
  // Lets tests reach with small products the code that otherwise only large ones run.
  bool use_all_threads = false;
  Index scratch_limit = 0;
  bool row_order = false;  // visit tiles row by row, to measure what the curve gains

  bool operator==(const Options&) const = default;
};

}  // namespace sfc
