// What the vector helpers of all x86 instruction sets share.
#pragma once

#include <immintrin.h>

#include "kernels/bodies/generic_ops.hpp"

namespace sfc {
namespace {

// Accumulators are updated in inline assembly, which ties each to one register. Otherwise GCC moves
// them around in an unrolled loop until some spill. AVX-512 has registers to spare, and so replaces
// this for floats.
template <class T, Type kType, int kBytes>
struct X86Ops : GenericOps<T, kType, kBytes> {
  using typename GenericOps<T, kType, kBytes>::Vector;

  static Vector add_to(Vector sum, Vector addend) {
    if constexpr (sizeof(T) == 4) {
      asm("vpaddd %1, %0, %0" : "+v"(sum) : "v"(addend));
    } else {
      asm("vpaddq %1, %0, %0" : "+v"(sum) : "v"(addend));
    }
    return sum;
  }

  static Vector multiply_add(Vector sum, Vector a, Vector b) {
    if constexpr (kType == Type::f32) {
      asm("vfmadd231ps %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
    } else if constexpr (kType == Type::f64) {
      asm("vfmadd231pd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
    } else {
      sum = add_to(sum, a * b);
    }
    return sum;
  }

  static Vector square_root(Vector x) {
    if constexpr (kType == Type::f32) {
      asm("vsqrtps %0, %0" : "+v"(x));
    } else {
      asm("vsqrtpd %0, %0" : "+v"(x));
    }
    return x;
  }
};

struct X86Bytes : GenericOps<std::uint8_t, Type::boolean, 32> {
  static unsigned true_bits(Vector bytes) { return ~_mm256_movemask_epi8((__m256i)(bytes == 0)); }
};

}  // namespace
}  // namespace sfc
