// Kernels for any CPU, in 128-bit generic vectors: SSE2 on x86-64, scalar code where need be.
#include "kernels/bodies/dot_kernel.hpp"
#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/leaf_set.hpp"
#include "kernels/bodies/logical_kernel.hpp"
#include "kernels/bodies/peak_loop.hpp"
#include "kernels/bodies/quantized_kernel.hpp"
#include "kernels/bodies/softmax_leaf.hpp"
#include "kernels/bodies/vector_kernel.hpp"

namespace sfc {
namespace {

using F32 = GenericOps<float, Type::f32, 16>;
using F64 = GenericOps<double, Type::f64, 16>;
using I32 = GenericOps<std::uint32_t, Type::i32, 16>;
using I64 = GenericOps<std::uint64_t, Type::i64, 16>;

// Multiplies A's signed bytes by B's unsigned ones, in 16-bit lanes, where each product fits.
struct Bytes : I32 {
  using Shorts = GenericOps<std::int16_t, Type::i16, 16>::Vector;
  using Signed = GenericOps<std::int32_t, Type::i32, 16>::Vector;

  static Vector multiply_add(Vector sum, Vector a, Vector b) {
    const Shorts even = ((Shorts)(a << 8) >> 8) * (Shorts)(b & 0x00FF00FF);
    const Shorts odd = ((Shorts)a >> 8) * (Shorts)(b >> 8 & 0x00FF00FF);
    return sum + add_pairs((Vector)even) + add_pairs((Vector)odd);
  }
  static Vector add_pairs(Vector x) {
    return (Vector)(((Signed)(x << 16) >> 16) + ((Signed)x >> 16));
  }
  static Vector times_sum(Vector zero_points, Vector sum) { return zero_points * sum; }
};

constexpr Kernel kKernels[] = {
    LogicalKernel<GenericOps<std::uint8_t, Type::boolean, 16>>::describe(),
    VectorKernel<ComplexOps<F32>, 2, 2>::describe(48, 48, 8),
    DotKernel<ComplexOps<F32>>::describe(8),
    VectorKernel<ComplexOps<F64>, 2, 2>::describe(48, 48, 4),
    DotKernel<ComplexOps<F64>>::describe(4),
    VectorKernel<F32, 4, 2>::describe(48, 48, 8),
    DotKernel<F32>::describe(4),
    VectorKernel<F64, 4, 2>::describe(32, 32, 4),
    DotKernel<F64>::describe(2),
    VectorKernel<I32, 4, 2>::describe(48, 48, 3),
    DotKernel<I32, 2>::describe(2),
    VectorKernel<I64, 4, 2>::describe(32, 32, 1.5),
    DotKernel<I64, 2>::describe(1),
    QuantizedKernel<F32, Bytes, 8, 4, 2>::describe(8),
    QuantizedKernel<F32, Bytes, 4, 4, 2>::describe(8),
};

constexpr Softmax kSoftmax = SoftmaxLeaf<F32>::describe();
constexpr LeafSet kLeaves = leaf_set<F32, F64, 4>();

}  // namespace

extern const KernelSet kPortableKernels{kKernels, sizeof kKernels / sizeof(Kernel),
                                        &peak_loop<F32, F64>, &kLeaves, &kSoftmax};

}  // namespace sfc
