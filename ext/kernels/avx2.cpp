// Kernels for AVX2 with FMA: 12 of the 16 registers hold sums.
#include <immintrin.h>

#include "kernels/dot_kernel.hpp"
#include "kernels/generic_ops.hpp"
#include "kernels/vector_kernel.hpp"

namespace sfc {
namespace {

template <class T, Type kType>
struct Avx2 : GenericOps<T, kType, 32> {
  using Base = GenericOps<T, kType, 32>;
  using Base::load;
  using Base::store;
  using typename Base::Vector;
  static constexpr int kWords = sizeof(T) / 4;

  static __m256i mask(int lanes) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(lanes * kWords),
                              _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  }

  static Vector load(const T* from, __m256i mask) {
    return (Vector)_mm256_maskload_ps(reinterpret_cast<const float*>(from), mask);
  }

  // In halving pieces, since a masked store takes over 40 micro-operations on Zen 2 and 3.
  static void store(T* to, Vector vector, int lanes) {
    if (lanes == Base::kLanes) return store(to, vector);
    const int words = lanes * kWords;
    auto* out = reinterpret_cast<float*>(to);
    __m128 rest = _mm256_castps256_ps128((__m256)vector);
    if (words & 4) {
      _mm_storeu_ps(out, rest);
      rest = _mm256_extractf128_ps((__m256)vector, 1);
      out += 4;
    }
    if (words & 2) {
      __builtin_memcpy(out, &rest, 8);
      rest = _mm_movehl_ps(rest, rest);
      out += 2;
    }
    if (words & 1) __builtin_memcpy(out, &rest, 4);
  }
};

using F32 = Avx2<float, Type::f32>;
using F64 = Avx2<double, Type::f64>;
using I32 = Avx2<std::uint32_t, Type::i32>;

// Bytes are widened to 16 bits as well: the byte instruction saturates.
struct I16 : GroupedOps<I32, Type::i16, Type::i16> {
  static Sum multiply_add(Sum sum, Vector a, Vector b) {
    return sum + (Sum)_mm256_madd_epi16((__m256i)a, (__m256i)b);
  }
};

// There is no 64-bit multiply. Modulo 2^64, a b = low(a) low(b) + 2^32 (low(a) high(b) + high(a)
// low(b)), and the cross terms can be summed apart in 32-bit lanes.
struct I64 : Avx2<std::uint64_t, Type::i64> {
  struct Halves {
    Vector low;
    I32::Vector cross;
  };
  using Sum = Halves;
  static Sum zero() { return {Vector{}, I32::Vector{}}; }
  static Sum multiply_add(Sum sum, Vector a, Vector b) {
    const auto crossed = (I32::Vector)_mm256_shuffle_epi32((__m256i)b, 0xB1);
    return {sum.low + (Vector)_mm256_mul_epu32((__m256i)a, (__m256i)b),
            sum.cross + (I32::Vector)a * crossed};
  }
  static Vector total(Sum sum) {
    return sum.low + (((Vector)sum.cross + ((Vector)sum.cross >> 32)) << 32);
  }
};

constexpr Kernel kKernels[] = {
    VectorKernel<F32, 6, 2>::describe(48, 48, 32),
    DotKernel<F32>::describe(16),
    VectorKernel<F64, 6, 2>::describe(48, 48, 16),
    DotKernel<F64>::describe(8),
    VectorKernel<I16, 4, 2>::describe(48, 48, 48),
    VectorKernel<I32, 4, 2>::describe(48, 48, 16),
    DotKernel<I32>::describe(12),
    VectorKernel<I64, 6, 1>::describe(48, 48, 6),
    DotKernel<I64>::describe(4),
};

}  // namespace

extern const KernelSet kAvx2Kernels{kKernels, sizeof kKernels / sizeof(Kernel),
                                    &peak_loop<F32, F64>};

}  // namespace sfc
