// The vector helpers that the AVX2 and AVX-VNNI kernels share.
#pragma once

#include "kernels/x86/x86_ops.hpp"

namespace sfc {
namespace {

template <class T, Type kType>
struct Avx2 : X86Ops<T, kType, 32> {
  using Base = X86Ops<T, kType, 32>;
  using Base::load;
  using Base::store;
  using typename Base::Vector;
  static constexpr int kWords = sizeof(T) / 4;

  static __m256i mask(int lanes) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(lanes * kWords),
                              _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  }

  // A masked load takes over ten cycles on Zen 1, so load a whole vector where that cannot fault,
  // which is within a page.
  static Vector load(const T* from, __m256i mask) {
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
    constexpr std::uintptr_t kPage = 4096;
    if (reinterpret_cast<std::uintptr_t>(from) % kPage <= kPage - sizeof(Vector)) [[likely]]
      return (Vector)(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(from)) & mask);
#endif
    return (Vector)_mm256_maskload_ps(reinterpret_cast<const float*>(from), mask);
  }

  static Vector where_false(const char* booleans, Vector value, int lanes = Base::kLanes) {
    if (lanes < Base::kLanes) return Base::where_false(booleans, value, lanes);
    return (__v8si)_mm256_cvtepu8_epi32(_mm_loadu_si64(booleans)) == 0 ? value : Vector{};
  }

  // Stores pieces of 16, 8 and 4 bytes, since a masked store takes over 40 micro-operations on Zen
  // 2 and 3.
  static void store(T* to, Vector vector, int lanes) {
    if (lanes == Base::kLanes) return store(to, vector);
    const int words = lanes * kWords;
    auto* out = reinterpret_cast<float*>(to);
    __m128 rest = _mm256_castps256_ps128((__m256)vector);
    if ((words & 4) != 0) {
      _mm_storeu_ps(out, rest);
      rest = _mm256_extractf128_ps((__m256)vector, 1);
      out += 4;
    }
    if ((words & 2) != 0) {
      __builtin_memcpy(out, &rest, 8);
      rest = _mm_movehl_ps(rest, rest);
      out += 2;
    }
    if ((words & 1) != 0) __builtin_memcpy(out, &rest, 4);
  }
};

}  // namespace
}  // namespace sfc
