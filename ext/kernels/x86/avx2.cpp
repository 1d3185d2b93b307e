// Kernels for AVX2 with FMA: 12 of the 16 registers hold accumulators.
#include "kernels/bodies/dot_kernel.hpp"
#include "kernels/bodies/leaf_set.hpp"
#include "kernels/bodies/logical_kernel.hpp"
#include "kernels/bodies/peak_loop.hpp"
#include "kernels/bodies/softmax_leaf.hpp"
#include "kernels/bodies/vector_kernel.hpp"
#include "kernels/x86/avx2_ops.hpp"
#include "kernels/x86/byte_ops.hpp"

namespace sfc {
namespace {

// AVX2 has no masked load for 16-bit elements.
__m128i load_halves(const std::uint16_t* from) {
  return _mm_loadu_si128(reinterpret_cast<const __m128i*>(from));
}

__m128i load_halves(const std::uint16_t* from, __m256i mask) {
  const int lanes = _mm256_movemask_ps((__m256)mask);
  std::uint16_t padded[8] = {};
  SFC_UNROLLED_FOR (int lane = 0; lane < 8; ++lane) {
    if ((lanes >> lane & 1) != 0) padded[lane] = from[lane];
  }
  return load_halves(padded);
}

struct F32 : Avx2<float, Type::f32> {
  template <Type kNarrow>
  static Vector widen(const std::uint16_t* from, auto... mask) {
    const __m128i bits = load_halves(from, mask...);
    if constexpr (kNarrow == Type::f16) return (Vector)_mm256_cvtph_ps(bits);
    return (Vector)_mm256_slli_epi32(_mm256_cvtepu16_epi32(bits), 16);
  }
};

using F64 = Avx2<double, Type::f64>;
using I32 = Avx2<std::uint32_t, Type::i32>;

// Bytes are widened to 16 bits and use this too, because the instruction for bytes saturates.
struct I16 : GroupedOps<I32, Type::i16, Type::i16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return add_to(sum, (Accumulator)_mm256_madd_epi16((__m256i)a, (__m256i)b));
  }

  template <Type kNarrow>
  static Vector widen(const std::uint16_t* from, auto... mask) {
    const __m128i bytes = load_halves(from, mask...);
    return (Vector)(kNarrow == Type::i8 ? _mm256_cvtepi8_epi16(bytes)
                                        : _mm256_cvtepu8_epi16(bytes));
  }
};

// There is no 64-bit multiply. Modulo 2^64, a b = low(a) low(b) + 2^32 (low(a) high(b) + high(a)
// low(b)), and the cross terms can be summed apart in 32-bit lanes.
struct I64 : Avx2<std::uint64_t, Type::i64> {
  struct Halves {
    Vector low;
    I32::Vector cross;
  };
  using Accumulator = Halves;
  static Accumulator zero() { return {Vector{}, I32::Vector{}}; }
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    const auto crossed = (I32::Vector)_mm256_shuffle_epi32((__m256i)b, 0xB1);
    return {sum.low + (Vector)_mm256_mul_epu32((__m256i)a, (__m256i)b),
            sum.cross + (I32::Vector)a * crossed};
  }
  static Vector total(Accumulator sum) {
    return sum.low + (((Vector)sum.cross + ((Vector)sum.cross >> 32)) << 32);
  }
};

// A register block of four rows by three vectors takes one load fewer than six by two, and runs 5%
// faster on Zen 3.
constexpr Kernel for_large(Kernel kernel) {
  kernel.for_large = true;
  return kernel;
}

constexpr Kernel kKernels[] = {
    LogicalKernel<X86Bytes>::describe(),
    for_large(VectorKernel<ComplexOps<F32>, 2, 3>::describe(48, 48, 32)),
    for_large(VectorKernel<ComplexOps<F64>, 2, 3>::describe(48, 48, 16)),
    VectorKernel<ComplexOps<F32>, 3, 2>::describe(48, 48, 32),
    DotKernel<ComplexOps<F32>>::describe(32),
    VectorKernel<ComplexOps<F64>, 3, 2>::describe(48, 48, 16),
    DotKernel<ComplexOps<F64>>::describe(16),
    for_large(VectorKernel<F32, 4, 3>::describe(48, 48, 32)),
    VectorKernel<F32, 6, 2>::describe(48, 48, 32),
    DotKernel<F32>::describe(32),
    for_large(VectorKernel<WideningOps<F32, Type::f32, Type::bf16>, 4, 3>::describe(48, 48, 24)),
    for_large(VectorKernel<WideningOps<F32, Type::f32, Type::f16>, 4, 3>::describe(48, 48, 24)),
    VectorKernel<WideningOps<F32, Type::f32, Type::bf16>, 4, 2>::describe(48, 48, 24),
    VectorKernel<WideningOps<F32, Type::f32, Type::f16>, 4, 2>::describe(48, 48, 24),
    DotKernel<WideningOps<F32, Type::bf16, Type::f32>, 2>::describe(16),
    DotKernel<WideningOps<F32, Type::f16, Type::f32>, 2>::describe(16),
    for_large(VectorKernel<F64, 4, 3>::describe(48, 48, 16)),
    VectorKernel<F64, 6, 2>::describe(48, 48, 16),
    DotKernel<F64>::describe(16),
    VectorKernel<I16, 4, 2>::describe(48, 48, 48),
    VectorKernel<WideningOps<I16, Type::i16, Type::i8>, 4, 2>::describe(48, 48, 44),
    VectorKernel<WideningOps<I16, Type::i16, Type::u8>, 4, 2>::describe(48, 48, 44),
    VectorKernel<I32, 4, 2>::describe(48, 48, 16),
    DotKernel<I32, 2>::describe(12),
    VectorKernel<I64, 6, 1>::describe(48, 48, 6),
    DotKernel<I64, 2>::describe(4),
    QuantizedKernel<F32, BytePairOps<I32>, 8, 8, 4>::describe(56),
    QuantizedKernel<F32, NibbleOps<I32>, 4, 8, 4>::describe(64),
};

constexpr Softmax kSoftmax = SoftmaxLeaf<F32>::describe();
constexpr LeafSet kLeaves = leaf_set<F32, F64, 4>();

}  // namespace

extern const KernelSet kAvx2Kernels{kKernels, sizeof kKernels / sizeof(Kernel),
                                    &peak_loop<F32, F64>, &kLeaves, &kSoftmax};

}  // namespace sfc
