// The vocabulary of the engine: element types, index ranges and strided matrices.
#pragma once

#include <cstdint>

namespace sfc {

using Index = std::int64_t;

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

constexpr Index size_of(Type type) {
  constexpr Index sizes[kTypeCount] = {1, 1, 1, 2, 2, 4, 4, 8, 8, 1, 1, 2, 2, 4, 8, 8, 16};
  return sizes[static_cast<int>(type)];
}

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

// How many real numbers an element holds, and their type.
constexpr Index parts_of(Type type) { return is_complex(type) ? 2 : 1; }
constexpr Type part_type(Type type) {
  if (type == Type::c64) return Type::f32;
  return type == Type::c128 ? Type::f64 : type;
}

constexpr Index ceil_div(Index value, Index divisor) { return (value + divisor - 1) / divisor; }
constexpr Index round_up(Index value, Index step) { return ceil_div(value, step) * step; }

struct Range {
  Index begin = 0;
  Index end = 0;

  constexpr Index size() const { return end - begin; }

  // Piece `index` of `count` pieces whose sizes differ by one at most.
  constexpr Range piece(Index index, Index count) const {
    const Index base = size() / count;
    const Index extra = size() % count;
    const Index first = begin + index * base + (index < extra ? index : extra);
    return {first, first + base + (index < extra ? 1 : 0)};
  }

  // Block `index` when cut into blocks of `length`, the last one shorter.
  constexpr Range block(Index index, Index length) const {
    const Index first = begin + index * length;
    return {first, first + length < end ? first + length : end};
  }
};

// A view of memory that the engine does not own. Nothing need be aligned.
struct Matrix {
  char* data = nullptr;
  Index row_stride = 0;  // in bytes, of any sign
  Index col_stride = 0;
  Type type = Type::f32;
  bool swapped = false;    // stored in the other byte order
  bool conjugate = false;  // operands only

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

}  // namespace sfc
