// The kernel for AVX512-BF16, whose instruction adds two products to each float32 lane.
#include "kernels/bodies/softmax_leaf.hpp"
#include "kernels/bodies/vector_kernel.hpp"
#include "kernels/x86/avx512_ops.hpp"

namespace sfc {
namespace {

using F32 = Avx512F32;

struct Bf16 : GroupedOps<F32, Type::bf16, Type::bf16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)_mm512_dpbf16_ps((__m512)sum, (__m512bh)a, (__m512bh)b);
  }
};

struct Bf16Weights {
  using Vector = F32::Vector;
  using Element = std::uint16_t;
  static constexpr Type kType = Type::bf16;

  static Vector store(Element* to, Vector low, Vector high, Vector sums) {
    constexpr short kOne = 0x3F80;
    const auto rounded = (__m512i)_mm512_cvtne2ps_pbh((__m512)high, (__m512)low);
    _mm512_storeu_si512(to, rounded);
    return Bf16::multiply_add(sums, (Vector)rounded, (Vector)_mm512_set1_epi16(kOne));
  }
};

constexpr Softmax kSoftmax = SoftmaxLeaf<F32, Bf16Weights>::describe();

constexpr Kernel kKernels[] = {
    VectorKernel<Bf16, 8, 3>::describe(96, 96, 64),
    // This one multiplies one or two rows by weights that were packed for AMX or LIBXSMM.
    VectorKernel<Bf16, 2, 2>::describe(2, 128, 32),
    VectorKernel<Bf16, 2, 4>::describe(2, 128, 32),
};

}  // namespace

extern const KernelSet kAvx512Bf16Kernels{
    .kernels = kKernels, .count = sizeof kKernels / sizeof(Kernel), .softmax = &kSoftmax};

}  // namespace sfc
