// The integer arithmetic of the quantised kernels on x86; see bodies/quantized_kernel.hpp.
#pragma once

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
    Vector products;
    asm("vpmaddubsw %2, %1, %0" : "=v"(products) : "v"(b), "v"(a));
    asm("vpaddw %1, %0, %0" : "+v"(sum.halves) : "v"(products));
    return sum;
  }

  static Vector total(Accumulator sum, unsigned factor = 1) {
    return add_pairs_of_products(sum.halves, Vector{} + factor * 0x10001);
  }
};

// Weights of 8 bits could saturate, so each is taken as two of 4 bits.
template <class Base>
struct SplitByteOps : X86QuantizedOps<Base> {
  using Half = NibbleOps<Base>;
  using typename Base::Vector;
  struct Accumulator {
    typename Half::Accumulator low;
    typename Half::Accumulator high;
  };

  static Accumulator zero() { return {Half::zero(), Half::zero()}; }

  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return {Half::multiply_add(sum.low, a, b & 0x0F0F0F0F),
            Half::multiply_add(sum.high, a, b >> 4 & 0x0F0F0F0F)};
  }

  static Vector total(Accumulator sum) { return Half::total(sum.low) + Half::total(sum.high, 16); }
};

}  // namespace
}  // namespace sfc
