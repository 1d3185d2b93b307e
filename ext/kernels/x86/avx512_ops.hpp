// The vector helpers that the AVX-512 kernels share.
#pragma once

#include "kernels/x86/x86_ops.hpp"

namespace sfc {
namespace {

template <class T, Type kType, int kBytes = 64>
struct Avx512 : X86Ops<T, kType, kBytes> {
  using Base = X86Ops<T, kType, kBytes>;
  using Base::store;
  using typename Base::Vector;
  using Narrow = Avx512<T, kType, 32>;

  // GCC would clear one register and copy it to the others, which takes the multipliers' ports.
  static Vector zero() {
    Vector zeros;
    asm volatile("vxorps %x0, %x0, %x0" : "=v"(zeros));
    return zeros;
  }

  // With 32 registers nothing spills, and GCC copies far fewer of them around an intrinsic than
  // around assembly.
  static Vector multiply_add(Vector sum, Vector a, Vector b) {
    if constexpr (kBytes == 64 && kType == Type::f32) {
      return (Vector)_mm512_fmadd_ps((__m512)a, (__m512)b, (__m512)sum);
    } else if constexpr (kBytes == 64 && kType == Type::f64) {
      return (Vector)_mm512_fmadd_pd((__m512d)a, (__m512d)b, (__m512d)sum);
    } else {
      return Base::multiply_add(sum, a, b);
    }
  }

  // GCC would otherwise load the vector again in each instruction that uses it.
  static Vector load(const T* from) {
    Vector vector = Base::load(from);
    asm("" : "+v"(vector));
    return vector;
  }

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

  static Vector where_false(const char* booleans, Vector value, int lanes = Base::kLanes) {
    const __m128i bytes = _mm_maskz_loadu_epi8(mask(lanes), booleans);
    return (Vector)_mm512_maskz_mov_ps(_mm_testn_epi8_mask(bytes, bytes), (__m512)value);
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

struct Avx512F32 : Avx512<float, Type::f32> {
  template <Type kNarrow>
  static Vector widen(const std::uint16_t* from, __mmask16 mask = 0xFFFF) {
    const __m256i bits = _mm256_maskz_loadu_epi16(mask, from);
    if constexpr (kNarrow == Type::f16) return (Vector)_mm512_maskz_cvtph_ps(0xFFFF, bits);
    return (Vector)((__v16su)_mm512_maskz_cvtepu16_epi32(0xFFFF, bits) << 16);
  }
};

}  // namespace
}  // namespace sfc
