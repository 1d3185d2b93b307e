// The kernel for AVX512-BF16, whose instruction adds two products to each float32 lane.
#include "kernels/bodies/vector_kernel.hpp"
#include "kernels/x86/avx512_ops.hpp"

namespace sfc {
namespace {

struct Bf16 : GroupedOps<Avx512<float, Type::f32>, Type::bf16, Type::bf16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)_mm512_dpbf16_ps((__m512)sum, (__m512bh)a, (__m512bh)b);
  }
};

constexpr Kernel kKernels[] = {
    VectorKernel<Bf16, 8, 3>::describe(96, 96, 64),
    // This one multiplies one or two rows by weights that were packed for AMX or LIBXSMM.
    VectorKernel<Bf16, 2, 2>::describe(2, 128, 32),
    VectorKernel<Bf16, 2, 4>::describe(2, 128, 32),
};

}  // namespace

extern const KernelSet kAvx512Bf16Kernels{kKernels, sizeof kKernels / sizeof(Kernel)};

}  // namespace sfc
