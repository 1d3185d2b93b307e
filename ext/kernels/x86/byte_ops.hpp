// The integer arithmetic of the quantised kernels on x86; see bodies/quantized_kernel.hpp.
#pragma once

#include <immintrin.h>

#include "kernels/bodies/quantized_kernel.hpp"

namespace sfc {
namespace {

// Multiplies 16-bit numbers, and adds neighbouring products into 32 bits.
template <class Vector>
Vector add_pairs_of_products(Vector x, Vector y) {
  Vector sums;
  asm("vpmaddwd %2, %1, %0" : "=v"(sums) : "v"(x), "v"(y));
  return sums;
}

template <class Vector>
Vector widened_pairs(Vector x) {
  return add_pairs_of_products(x, Vector{} + 0x10001);
}

// Multiplies unsigned by signed bytes, and adds neighbouring products into 16 bits. It saturates.
template <class Vector>
Vector add_byte_products(Vector x, Vector y) {
  Vector sums;
  asm("vpmaddubsw %2, %1, %0" : "=v"(sums) : "v"(x), "v"(y));
  return sums;
}

// For VNNI, whose `Base::multiply_add` does it all.
template <class Base>
struct X86QuantizedOps : Base {
  using typename Base::Vector;

  // Both fit 16 bits, for which the multiplication is cheaper.
  static Vector times_sum(Vector zero_points, Vector sum) {
    return add_pairs_of_products(zero_points, sum);
  }
};

// Without VNNI, products of bytes are added in 16 bits, with saturation. Weights of 4 bits cannot
// reach that: a lane adds 16 products in a block, each of at most 15 * 127.
template <class Base>
struct NibbleOps : X86QuantizedOps<Base> {
  using typename Base::Vector;
  struct Accumulator {
    Vector halves;
  };

  static Accumulator zero() { return {Vector{}}; }

  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    asm("vpaddw %1, %0, %0" : "+v"(sum.halves) : "v"(add_byte_products(b, a)));
    return sum;
  }

  static Vector total(Accumulator sum) { return widened_pairs(sum.halves); }
};

// Weights of 8 bits could saturate, so the activations are rounded in a way that rules that out.
// The scale is about 1.3 times as coarse for normal values, and hardly coarser beside an outlier.
// Moving the weights' signs to the activations would cost no precision, but runs at 0.7x on Zen 3.
template <class Base>
struct BytePairOps : X86QuantizedOps<Base> {
  using typename Base::Vector;
  static constexpr bool kNeedsLimitedPairs = true;

  static Vector multiply_add(Vector sum, Vector a, Vector b) {
    return Base::add_to(sum, widened_pairs(add_byte_products(b, a)));
  }
};

}  // namespace
}  // namespace sfc
