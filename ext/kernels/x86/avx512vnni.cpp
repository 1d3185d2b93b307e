// Kernels for AVX512-VNNI, whose instructions add four byte products or two 16-bit products to
// each 32-bit lane, without saturating.
#include "kernels/bodies/flipped_kernel.hpp"
#include "kernels/x86/avx512vnni_ops.hpp"
#include "kernels/x86/byte_ops.hpp"

namespace sfc {
namespace {

using I32 = Avx512<std::uint32_t, Type::i32>;
using F32 = Avx512<float, Type::f32>;
using U8I8 = Avx512U8I8;
using I8U8 = Avx512I8U8;

struct I16 : GroupedOps<I32, Type::i16, Type::i16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)_mm512_dpwssd_epi32((__m512i)sum, (__m512i)a, (__m512i)b);
  }
};

constexpr Kernel kKernels[] = {
    VectorKernel<U8I8, 8, 3>::describe(96, 96, 256),
    VectorKernel<I8U8, 8, 3>::describe(96, 96, 256),
    FlippedKernel<U8I8, 8, 3>::describe(96, 96, 192),
    FlippedKernel<I8U8, 8, 3>::describe(96, 96, 192),
    VectorKernel<I16, 8, 3>::describe(96, 96, 128),
    QuantizedKernel<F32, X86QuantizedOps<I8U8>, 8, 24>::describe(176),
    QuantizedKernel<F32, X86QuantizedOps<I8U8>, 4, 24>::describe(176),
    // This one multiplies one or two rows by weights that were packed for AMX.
    VectorKernel<U8I8, 2, 2>::describe(2, 128, 128),
    VectorKernel<I8U8, 2, 2>::describe(2, 128, 128),
    FlippedKernel<U8I8, 2, 2>::describe(2, 128, 64),
    FlippedKernel<I8U8, 2, 2>::describe(2, 128, 64),
};

}  // namespace

extern const KernelSet kAvx512VnniKernels{kKernels, sizeof kKernels / sizeof(Kernel)};

}  // namespace sfc
