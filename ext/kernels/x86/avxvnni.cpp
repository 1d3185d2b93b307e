// Kernels for AVX-VNNI, whose instructions add four byte products or two 16-bit products to
// each 32-bit lane, without saturating.
#include "kernels/bodies/flipped_kernel.hpp"
#include "kernels/x86/avx2_ops.hpp"
#include "kernels/x86/byte_ops.hpp"

namespace sfc {
namespace {

using I32 = Avx2<std::uint32_t, Type::i32>;
using F32 = Avx2<float, Type::f32>;

struct U8I8 : GroupedOps<I32, Type::u8, Type::i8> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)_mm256_dpbusd_avx_epi32((__m256i)sum, (__m256i)a, (__m256i)b);
  }
};

struct I8U8 : GroupedOps<I32, Type::i8, Type::u8> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return U8I8::multiply_add(sum, b, a);
  }
};

struct I16 : GroupedOps<I32, Type::i16, Type::i16> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)_mm256_dpwssd_avx_epi32((__m256i)sum, (__m256i)a, (__m256i)b);
  }
};

constexpr Kernel kKernels[] = {
    VectorKernel<U8I8, 6, 2>::describe(96, 96, 128),
    VectorKernel<I8U8, 6, 2>::describe(96, 96, 128),
    FlippedKernel<U8I8, 6, 2>::describe(96, 96, 96),
    FlippedKernel<I8U8, 6, 2>::describe(96, 96, 96),
    VectorKernel<I16, 6, 2>::describe(96, 96, 64),
    QuantizedKernel<F32, X86QuantizedOps<I8U8>, 8, 12>::describe(88),
    QuantizedKernel<F32, X86QuantizedOps<I8U8>, 4, 12>::describe(88),
};

}  // namespace

extern const KernelSet kAvxVnniKernels{kKernels, sizeof kKernels / sizeof(Kernel)};

}  // namespace sfc
