// Kernels for AVX-512 (F, BW, DQ, VL): 24 of the 32 registers hold accumulators.
#include "kernels/bodies/dot_kernel.hpp"
#include "kernels/bodies/leaf_set.hpp"
#include "kernels/bodies/logical_kernel.hpp"
#include "kernels/bodies/peak_loop.hpp"
#include "kernels/bodies/softmax_leaf.hpp"
#include "kernels/bodies/vector_kernel.hpp"
#include "kernels/x86/avx512_ops.hpp"
#include "kernels/x86/byte_ops.hpp"

namespace sfc {
namespace {

using I32 = Avx512<std::uint32_t, Type::i32>;
using I64 = Avx512<std::uint64_t, Type::i64>;
using F32 = Avx512F32;
using F64 = Avx512<double, Type::f64>;

struct I16 : GroupedOps<I32, Type::i16, Type::i16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return add_to(sum, (Accumulator)_mm512_madd_epi16((__m512i)a, (__m512i)b));
  }

  template <Type kNarrow>
  static Vector widen(const std::uint16_t* from, __mmask16 mask = 0xFFFF) {
    const __m256i bytes = _mm256_maskz_loadu_epi16(mask, from);
    return (Vector)(kNarrow == Type::i8 ? _mm512_cvtepi8_epi16(bytes)
                                        : _mm512_cvtepu8_epi16(bytes));
  }
};

constexpr Kernel kKernels[] = {
    LogicalKernel<X86Bytes>::describe(),
    VectorKernel<ComplexOps<F32>, 4, 3>::describe(48, 72, 64),
    DotKernel<ComplexOps<F32>>::describe(64),
    VectorKernel<ComplexOps<F64>, 4, 3>::describe(48, 48, 32),
    DotKernel<ComplexOps<F64>>::describe(32),
    VectorKernel<F32, 8, 3>::describe(96, 96, 64),
    DotKernel<F32>::describe(32),
    VectorKernel<WideningOps<F32, Type::f32, Type::bf16>, 4, 3>::describe(96, 96, 40),
    VectorKernel<WideningOps<F32, Type::f32, Type::f16>, 4, 3>::describe(96, 96, 40),
    DotKernel<WideningOps<F32, Type::bf16, Type::f32>, 2>::describe(32),
    DotKernel<WideningOps<F32, Type::f16, Type::f32>, 2>::describe(32),
    VectorKernel<F64, 8, 3>::describe(96, 96, 32),
    DotKernel<F64>::describe(16),
    VectorKernel<I16, 8, 2>::describe(96, 96, 64),
    VectorKernel<WideningOps<I16, Type::i16, Type::i8>, 8, 2>::describe(96, 96, 60),
    VectorKernel<WideningOps<I16, Type::i16, Type::u8>, 8, 2>::describe(96, 96, 60),
    VectorKernel<I32, 8, 2>::describe(96, 96, 21),
    DotKernel<I32, 2>::describe(16),
    VectorKernel<I64, 8, 2>::describe(48, 48, 8),
    DotKernel<I64, 2>::describe(8),
    QuantizedKernel<F32, BytePairOps<I32>, 8, 16, 4>::describe(84),
    QuantizedKernel<F32, NibbleOps<I32>, 4, 24>::describe(104),
};

constexpr Softmax kSoftmax = SoftmaxLeaf<F32>::describe();
constexpr LeafSet kLeaves = leaf_set<F32, F64, 8>();

}  // namespace

extern const KernelSet kAvx512Kernels{kKernels, sizeof kKernels / sizeof(Kernel),
                                      &peak_loop<F32, F64>, &kLeaves, &kSoftmax};

}  // namespace sfc
