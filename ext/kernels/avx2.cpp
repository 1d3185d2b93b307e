// Kernels for AVX2 with FMA: 12 of the 16 registers hold sums.
#include "kernels/avx2_ops.hpp"
#include "kernels/dot_kernel.hpp"
#include "kernels/vector_kernel.hpp"

namespace sfc {
namespace {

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
