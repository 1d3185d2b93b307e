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

// Weights of 8 bits could saturate. So they and their zero points are taken as 128 less, and their
// signs move to the activations. Two products then add up to at most 2 * 128 * 127.
template <class Base>
struct SignedByteOps : Base {
  using typename Base::Vector;

  static Vector multiply_add(Vector sum, Vector a, Vector b) {
    const Vector weights = b ^ 0x80808080;
    Vector magnitudes;
    asm("vpabsb %1, %0" : "=v"(magnitudes) : "v"(weights));
    return Base::add_to(sum, widened_pairs(add_byte_products(magnitudes, with_signs(a, weights))));
  }

  static Vector times_sum(Vector zero_points, Vector sum) {
    return add_pairs_of_products((zero_points - 128) & 0xFFFF, sum);
  }

 private:
  static Vector with_signs(Vector bytes, Vector signs) {
    if constexpr (sizeof(Vector) == 32) {
      return (Vector)_mm256_sign_epi8((__m256i)bytes, (__m256i)signs);
    } else {
      return (Vector)_mm512_mask_sub_epi8((__m512i)bytes, _mm512_movepi8_mask((__m512i)signs),
                                          __m512i{}, (__m512i)bytes);
    }
  }
};

}  // namespace
}  // namespace sfc
