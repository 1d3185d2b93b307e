// Kernels for AVX-512 (F, BW, DQ, VL): 24 of the 32 registers hold sums.
#include "kernels/avx512_ops.hpp"
#include "kernels/dot_kernel.hpp"
#include "kernels/vector_kernel.hpp"

namespace sfc {
namespace {

using F32 = Avx512<float, Type::f32>;
using F64 = Avx512<double, Type::f64>;
using I32 = Avx512<std::uint32_t, Type::i32>;
using I64 = Avx512<std::uint64_t, Type::i64>;

struct I16 : GroupedOps<I32, Type::i16, Type::i16> {
  static Sum multiply_add(Sum sum, Vector a, Vector b) {
    return sum + (Sum)_mm512_madd_epi16((__m512i)a, (__m512i)b);
  }
};

constexpr Kernel kKernels[] = {
    VectorKernel<F32, 8, 3>::describe(96, 96, 64),
    DotKernel<F32>::describe(32),
    VectorKernel<F64, 8, 3>::describe(48, 48, 32),
    DotKernel<F64>::describe(16),
    VectorKernel<I16, 8, 2>::describe(96, 96, 64),
    VectorKernel<I32, 8, 2>::describe(96, 96, 21),
    DotKernel<I32>::describe(16),
    VectorKernel<I64, 8, 2>::describe(48, 48, 8),
    DotKernel<I64>::describe(8),
};

}  // namespace

extern const KernelSet kAvx512Kernels{kKernels, sizeof kKernels / sizeof(Kernel),
                                      &peak_loop<F32, F64>};

}  // namespace sfc
