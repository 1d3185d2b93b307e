// The vector helpers that the AVX-512 kernels share.
#pragma once

#include "kernels/x86/x86_ops.hpp"

namespace sfc {
namespace {

template <class T, Type kType, int kBytes = 64>
struct Avx512 : X86Ops<T, kType, kBytes> {
  using Base = X86Ops<T, kType, kBytes>;
  using Base::load;
  using Base::store;
  using typename Base::Vector;
  using Narrow = Avx512<T, kType, 32>;

  static __mmask16 mask(int lanes) {
    return static_cast<__mmask16>((1U << (lanes * sizeof(T) / 4)) - 1);
  }
  static Vector load(const T* from, __mmask16 mask) { return load_over(Vector{}, from, mask); }
  static void store(T* to, Vector vector, int lanes) {
    if constexpr (kBytes == 64) {
      _mm512_mask_storeu_ps(to, mask(lanes), (__m512)vector);
    } else {
      _mm256_mask_storeu_ps(to, mask(lanes), (__m256)vector);
    }
  }

  // The lanes outside the mask come from `rest`.
  static Vector load_over(Vector rest, const T* from, __mmask16 mask) {
    if constexpr (kBytes == 64) {
      return (Vector)_mm512_mask_loadu_ps((__m512)rest, mask, from);
    } else {
      return (Vector)_mm256_mask_loadu_ps((__m256)rest, mask, from);
    }
  }
};

}  // namespace
}  // namespace sfc
