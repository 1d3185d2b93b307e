// Kernels for AArch64's NEON: 24 of the 32 registers hold accumulators.
#include <arm_neon.h>

#include "kernels/bodies/dot_kernel.hpp"
#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/leaf_set.hpp"
#include "kernels/bodies/logical_kernel.hpp"
#include "kernels/bodies/peak_loop.hpp"
#include "kernels/bodies/softmax_leaf.hpp"
#include "kernels/bodies/vector_kernel.hpp"

namespace sfc {
namespace {

struct F32 : GenericOps<float, Type::f32, 16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return vfmaq_f32(sum, a, b);
  }
};

struct F64 : GenericOps<double, Type::f64, 16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return vfmaq_f64(sum, a, b);
  }
};

using I32 = GenericOps<std::uint32_t, Type::i32, 16>;

constexpr Kernel kKernels[] = {
    LogicalKernel<GenericOps<std::uint8_t, Type::boolean, 16>>::describe(),
    VectorKernel<ComplexOps<F32>, 3, 4>::describe(48, 48, 32),
    DotKernel<ComplexOps<F32>>::describe(32),
    VectorKernel<ComplexOps<F64>, 3, 4>::describe(48, 48, 16),
    DotKernel<ComplexOps<F64>>::describe(16),
    VectorKernel<F32, 6, 4>::describe(48, 48, 32),
    DotKernel<F32>::describe(16),
    VectorKernel<F64, 6, 4>::describe(48, 48, 16),
    DotKernel<F64>::describe(8),
    VectorKernel<I32, 6, 4>::describe(48, 48, 8),
    DotKernel<I32, 2>::describe(8),
};

constexpr Softmax kSoftmax = SoftmaxLeaf<F32>::describe();
constexpr LeafSet kLeaves = leaf_set<F32, F64, 8>();

}  // namespace

// Neoverse V cores have four multiply-add units, which take more chains to fill.
extern const KernelSet kNeonKernels{kKernels, sizeof kKernels / sizeof(Kernel),
                                    &peak_loop<F32, F64, 24>, &kLeaves, &kSoftmax};

}  // namespace sfc
