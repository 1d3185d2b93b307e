// The vocabulary of the engine: element types, views of matrices, and packed layouts.
#pragma once

#include <cstdint>

#include "core/range.hpp"

// A loop over registers must be unrolled, or the compiler keeps them in memory. Sanitized builds
// leave it rolled, since they would otherwise take ten times as long to compile.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SFC_UNROLLED_FOR for
#else
#define SFC_UNROLLED_FOR _Pragma("GCC unroll 32") for
#endif

namespace sfc {

enum class Type : std::uint8_t {
  boolean,
  i8,
  u8,
  i16,
  u16,
  i32,
  u32,
  i64,
  u64,
  f8e4m3,
  f8e5m2,
  f16,
  bf16,
  f32,
  f64,
  c64,
  c128
};
constexpr int kTypeCount = static_cast<int>(Type::c128) + 1;

inline constexpr std::uint8_t kTypeSizes[kTypeCount] = {1, 1, 1, 2, 2, 4, 4, 8, 8,
                                                        1, 1, 2, 2, 4, 8, 8, 16};
constexpr Index size_of(Type type) { return kTypeSizes[static_cast<int>(type)]; }

// NumPy's name for the type.
constexpr const char* name_of(Type type) {
  constexpr const char* names[kTypeCount] = {
      "bool",     "int8",    "uint8",   "int16",         "uint16",      "int32",
      "uint32",   "int64",   "uint64",  "float8_e4m3fn", "float8_e5m2", "float16",
      "bfloat16", "float32", "float64", "complex64",     "complex128"};
  return names[static_cast<int>(type)];
}

constexpr bool is_integer(Type type) { return type <= Type::u64; }  // bool included
constexpr bool is_complex(Type type) { return type >= Type::c64; }
constexpr bool is_blas_type(Type type) { return type >= Type::f32; }  // s, d, c and z

// A complex element has two parts, the real and the imaginary one. Any other has one.
constexpr Index parts_of(Type type) { return is_complex(type) ? 2 : 1; }
constexpr Type part_type(Type type) {
  if (type == Type::c64) return Type::f32;
  return type == Type::c128 ? Type::f64 : type;
}

// Whether a product gives the same bits if one type's bytes are read as the other type.
constexpr bool same_bits(Type x, Type y) {
  return x == y || (is_integer(x) && is_integer(y) && x != Type::boolean && y != Type::boolean &&
                    size_of(x) == size_of(y));
}

struct Types {
  Type a;
  Type b;
  Type c;
};

// The real type in which a product's terms are added up.
constexpr Type accumulator_type(Types types) {
  if (is_integer(types.c)) return size_of(types.c) == 8 ? Type::i64 : Type::i32;
  const auto needs_double = [](Type type) {
    return is_integer(type) ? size_of(type) >= 4 : part_type(type) == Type::f64;
  };
  return needs_double(types.a) || needs_double(types.b) || needs_double(types.c) ? Type::f64
                                                                                 : Type::f32;
}

// A half of a square matrix, with the diagonal, as BLAS's `uplo` names it. It does not say what the
// other half is. That follows from where it is used: `Triangular::stored` has zeros there,
// `Symmetric` a mirror image, and `Product::computed` whatever `OtherTriangle` says.
enum class Triangle : std::uint8_t { both, upper, lower };

constexpr Triangle opposite(Triangle triangle) {
  if (triangle == Triangle::both) return triangle;
  return triangle == Triangle::upper ? Triangle::lower : Triangle::upper;
}

// The values of column minus row that a triangle covers.
constexpr Range diagonals_of(Triangle triangle) {
  constexpr Index kFar = Index{1} << 60;
  return {triangle == Triangle::upper ? 0 : -kFar, triangle == Triangle::lower ? 1 : kFar};
}

// Whether a block has elements inside a triangle, and whether it has any outside.
constexpr bool touches(Triangle triangle, Range rows, Range cols) {
  const Range diagonals = diagonals_of(triangle);
  return cols.end - rows.begin > diagonals.begin && cols.begin - rows.end + 1 < diagonals.end;
}
constexpr bool leaves(Triangle triangle, Range rows, Range cols) {
  const Range diagonals = diagonals_of(triangle);
  return cols.begin - rows.end + 1 < diagonals.begin || cols.end - rows.begin > diagonals.end;
}

// What becomes of the rest of C, when a product computes one triangle of it.
enum class OtherTriangle : std::uint8_t {
  kept,       // it is neither read nor written
  clobbered,  // it may be left with any values, which saves time along the diagonal
  mirrored,   // it gets the same values, because B is the transpose of A
};

// A view of memory that the engine does not own, with no structure. Nothing need be aligned.
struct Matrix {
  char* data = nullptr;
  Index row_stride = 0;  // in bytes, of any sign
  Index col_stride = 0;
  Type type = Type::f32;
  bool swapped = false;    // whether it is stored in the other byte order
  bool conjugate = false;  // only an operand may be conjugated

  // The view from one element on.
  constexpr Matrix at(Index row, Index col) const {
    return {data + row * row_stride + col * col_stride,
            row_stride,
            col_stride,
            type,
            swapped,
            conjugate};
  }

  constexpr Matrix transposed() const {
    return {data, col_stride, row_stride, type, swapped, conjugate};
  }

  constexpr Matrix adjoint() const {
    Matrix result = transposed();
    result.conjugate = is_complex(type) && !conjugate;
    return result;
  }

  // The real (0) or imaginary (1) parts, as a real matrix.
  constexpr Matrix part(Index which) const {
    return {data + which * size_of(part_type(type)),
            row_stride,
            col_stride,
            part_type(type),
            swapped,
            false};
  }
};

// Returns the view in which the last row and the last column come first. Giving one column leaves
// the order of the columns as it is.
constexpr Matrix reversed(const Matrix& matrix, Index rows, Index cols) {
  Matrix result = matrix.at(rows - 1, cols - 1);
  result.row_stride = -matrix.row_stride;
  if (cols > 1) result.col_stride = -matrix.col_stride;
  return result;
}

// Whether a kernel can load its elements directly: they have the native byte order and alignment,
// and the strides are whole elements.
inline bool is_aligned(const Matrix& matrix) {
  const auto address = static_cast<Index>(reinterpret_cast<std::uintptr_t>(matrix.data));
  return !matrix.swapped && (address & (size_of(part_type(matrix.type)) - 1)) == 0 &&
         ((matrix.row_stride | matrix.col_stride) & (size_of(matrix.type) - 1)) == 0;
}

// How one operand is packed; operands/source.hpp draws it. Its "lines" are the rows of A, or the
// columns of B. A micro-panel holds `width` lines, which is MR for A and NR for B, as [depth /
// group][width][group], padded with zeros in both directions.
struct Layout {
  Type type;
  Index width;
  Index group = 1;  // how many steps of K one instruction consumes, as in VNNI
  // These are zero unless the operand is quantised; see quantized.hpp. They give the size of an
  // integer, and of what each line stores beside each group of integers that share a scale.
  int bits = 0;
  int header_bytes = 0;
  // For activations: whether neighbouring integers must add up to at most `kLargestPairSum`.
  bool limits_pairs = false;

  // The same layout as a real kernel sees it, with each complex line as two real ones.
  constexpr Layout split() const {
    return {part_type(type), width * parts_of(type), group, bits, header_bytes, limits_pairs};
  }

  bool operator==(const Layout&) const = default;
};

}  // namespace sfc
