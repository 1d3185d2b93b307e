// The products of bytes that AVX512-VNNI adds to each 32-bit lane, four at a time.
#pragma once

#include "kernels/x86/avx512_ops.hpp"

namespace sfc {
namespace {

struct Avx512U8I8 : GroupedOps<Avx512<std::uint32_t, Type::i32>, Type::u8, Type::i8> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return (Accumulator)_mm512_dpbusd_epi32((__m512i)sum, (__m512i)a, (__m512i)b);
  }
};

struct Avx512I8U8 : GroupedOps<Avx512<std::uint32_t, Type::i32>, Type::i8, Type::u8> {
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) {
    return Avx512U8I8::multiply_add(sum, b, a);
  }
};

}  // namespace
}  // namespace sfc
