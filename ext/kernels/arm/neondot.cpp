// Kernels for Arm's SDOT and UDOT, which add four byte products to each 32-bit lane.
#include <arm_neon.h>

#include "kernels/bodies/flipped_kernel.hpp"
#include "kernels/bodies/generic_ops.hpp"
#include "kernels/bodies/quantized_kernel.hpp"

namespace sfc {
namespace {

using I32 = GenericOps<std::uint32_t, Type::i32, 16>;

struct I8 : GroupedOps<I32, Type::i8, Type::i8> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)vdotq_s32((int32x4_t)sum, (int8x16_t)a, (int8x16_t)b);
  }
};

struct U8 : GroupedOps<I32, Type::u8, Type::u8> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)vdotq_u32((uint32x4_t)sum, (uint8x16_t)a, (uint8x16_t)b);
  }
};

struct F32 : GenericOps<float, Type::f32, 16> {
  static Vector multiply_add(Vector sum, Vector a, Vector b) { return vfmaq_f32(sum, a, b); }
};

// SDOT needs signed weights, so they and their zero points are all taken as 128 less.
struct Bytes : I8 {
  static Vector multiply_add(Vector sum, Vector a, Vector b) {
    return I8::multiply_add(sum, a, b ^ 0x80808080);
  }
  static Vector times_sum(Vector zero_points, Vector sum) { return (zero_points - 128) * sum; }
};

constexpr Kernel kKernels[] = {
    VectorKernel<I8, 6, 4>::describe(96, 96, 128),
    VectorKernel<U8, 6, 4>::describe(96, 96, 128),
    FlippedKernel<I8, 6, 4>::describe(96, 96, 100),
    FlippedKernel<U8, 6, 4>::describe(96, 96, 100),
    QuantizedKernel<F32, Bytes, 8, 16, 4>::describe(80),
    QuantizedKernel<F32, Bytes, 4, 16, 4>::describe(80),
};

}  // namespace

extern const KernelSet kNeonDotKernels{kKernels, sizeof kKernels / sizeof(Kernel)};

}  // namespace sfc
