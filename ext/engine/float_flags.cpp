#include "engine/float_flags.hpp"

#include <cstdlib>
#include <cstring>

namespace sfc {
namespace {

// The kinds of value that a matrix holds, as a set of bits.
enum Special : std::uint8_t { kTiny = 1, kInfinite = 2, kNan = 4 };

template <class Bits, Bits kInfinity>
int kinds_as(const Matrix& matrix, Index rows, Index cols) {
  constexpr Bits kMagnitude = static_cast<Bits>(~Bits{0}) >> 1;
  int kinds = 0;
  for (Index row = 0; row < rows; ++row) {
    for (Index col = 0; col < cols; ++col) {
      Bits bits = 0;
      std::memcpy(&bits, matrix.at(row, col).data, sizeof bits);
      if (matrix.swapped)
        bits = static_cast<Bits>(__builtin_bswap64(bits) >> (64 - 8 * sizeof bits));
      bits &= kMagnitude;
      kinds |= ((bits & kInfinity) == 0 ? kTiny : 0) | (bits == kInfinity ? kInfinite : 0) |
               (bits > kInfinity ? kNan : 0);
    }
  }
  return kinds;
}

int kinds_in(const Matrix& matrix, Index rows, Index cols) {
  if (std::abs(matrix.row_stride) < std::abs(matrix.col_stride))
    return kinds_in(matrix.transposed(), cols, rows);
  switch (matrix.type) {
    case Type::f16: return kinds_as<std::uint16_t, 0x7C00>(matrix, rows, cols);
    case Type::bf16: return kinds_as<std::uint16_t, 0x7F80>(matrix, rows, cols);
    case Type::f32: return kinds_as<std::uint32_t, 0x7F800000>(matrix, rows, cols);
    case Type::f64: return kinds_as<std::uint64_t, 0x7FF0000000000000>(matrix, rows, cols);
    case Type::c64:
    case Type::c128:
      return kinds_in(matrix.part(0), rows, cols) | kinds_in(matrix.part(1), rows, cols);
    default: return 0;
  }
}

int true_flags(int raised, const Product& product, const Batch& batch) {
  // In float32 and float64, zero padding cannot underflow, so that flag is always true. Real data
  // often raises it, and checking would cost a pass over C.
  const bool is_native = is_blas_type(product.c.type);
  int flags = is_native ? raised & FE_UNDERFLOW : 0;
  if (raised == flags) return flags;

  int result = 0;
  for (Index item = 0; item < batch.count(); ++item)
    result |= kinds_in(item_of(product, batch, item).c, product.m, product.n);
  if ((result & kTiny) != 0) flags |= raised & FE_UNDERFLOW;
  if ((result & kNan) != 0) flags |= raised & FE_INVALID;
  if ((result & (kInfinite | kNan)) != 0) flags |= raised & FE_OVERFLOW;
  return flags;
}

}  // namespace

void clear_false_flags(int before, const Product& product, const Batch& batch) {
  const int raised = raised_float_errors() & ~before;
  if (raised == 0) return;
  const int flags = true_flags(raised, product, batch);
  if ((raised & ~flags) != 0) std::feclearexcept(raised & ~flags);
}

}  // namespace sfc
