// Copying a strided matrix into another of any type and byte order.
#pragma once

#include <type_traits>

#if defined(__F16C__)
#include <immintrin.h>
#endif

#include "core/float_state.hpp"
#include "elements/rearrange.hpp"

namespace sfc {
namespace {

// Converts a prefix of the row with the CPU's own instructions, and returns its length.
template <class From, class To>
Index convert_in_hardware([[maybe_unused]] const char* from, [[maybe_unused]] char* to,
                          [[maybe_unused]] Index count) {
  Index i = 0;
#if defined(__F16C__)
  if constexpr (std::is_same_v<From, Float16> && std::is_same_v<To, Native<float>>) {
    for (; i + 8 <= count; i += 8) write(to + 4 * i, _mm256_cvtph_ps(read<__m128i>(from + 2 * i)));
  } else if constexpr (std::is_same_v<From, Native<float>> && std::is_same_v<To, Float16>) {
    for (; i + 8 <= count; i += 8)
      write(to + 2 * i, _mm256_cvtps_ph(read<__m256>(from + 4 * i), _MM_FROUND_TO_NEAREST_INT));
  } else if constexpr (std::is_integral_v<typename From::Stored> &&
                       sizeof(typename From::Stored) == 8 && std::is_same_v<To, Native<double>>) {
    // AVX2 cannot convert these. Each half of an integer becomes the mantissa of a double, with a
    // known offset. Removing the offsets is exact, so adding the halves is the only rounding.
    constexpr double kSignOffset = std::is_signed_v<typename From::Stored> ? 0x1p63 : 0;
    const auto low_offset = (__m256i)_mm256_set1_pd(0x1p52);
    const auto high_offset = (__m256i)_mm256_set1_pd(0x1p84 + kSignOffset);
    for (; i + 4 <= count; i += 4) {
      const auto integers = read<__m256i>(from + 8 * i);
      const auto low = (__m256d)_mm256_blend_epi32(integers, low_offset, 0xAA);
      const auto high = (__m256d)(_mm256_srli_epi64(integers, 32) ^ high_offset);
      write(to + 8 * i, (high - (0x1p84 + kSignOffset + 0x1p52)) + low);
    }
  }
#endif
  return i;
}

template <class From, class To>
void convert_rows(const Matrix& from, const Matrix& to, Index rows, Index cols) {
  using In = typename From::Stored;
  using Out = typename To::Stored;
  [[maybe_unused]] unsigned overflowed = 0;
  for (Index row = 0; row < rows; ++row) {
    const char* __restrict in = from.data + row * from.row_stride;
    char* __restrict out = to.data + row * to.row_stride;
    prefetch_short_row(in, from.row_stride, cols * sizeof(In));
    for (Index col = convert_in_hardware<From, To>(in, out, cols); col < cols; ++col) {
      const auto value = From::decode(read<In>(in + col * sizeof(In)));
      const Out stored = To::encode(value);
      write(out + col * sizeof(Out), stored);
      if constexpr (std::is_same_v<To, Float16>) {
        overflowed |= ((stored & 0x7FFF) == 0x7C00) &
                      ((bits_of(static_cast<float>(value)) & ~kSignBit) < kInfinityBits);
      }
    }
  }
  if (overflowed != 0) raise_float_errors(FE_OVERFLOW);  // as NumPy's float16 does
}

// Only the conversions that a product can need are compiled: into a kernel's types, and out of the
// accumulators' types.
template <class From, class To>
constexpr bool is_needed() {
  constexpr bool from_integer = std::is_integral_v<decltype(From::decode({}))>;
  constexpr bool to_integer = std::is_integral_v<decltype(To::decode({}))>;
  if (to_integer) return from_integer;
  return std::is_floating_point_v<typename From::Stored> ||
         std::is_floating_point_v<typename To::Stored> || std::is_same_v<To, Bfloat16>;
}

// Both matrices must have the native byte order and adjacent columns.
inline void convert_adjacent(const Matrix& from, const Matrix& to, Index rows, Index cols) {
  with_format(from.type, [&]<class From>(From) {
    with_format(to.type, [&]<class To>(To) {
      if constexpr (is_needed<From, To>()) {
        convert_rows<From, To>(from, to, rows, cols);
      } else {
        __builtin_trap();
      }
    });
  });
}

template <class T>
T byte_swapped(T value) {
  return static_cast<T>(__builtin_bswap64(value) >> (64 - 8 * sizeof(T)));
}

template <class T>
void copy_rows(Matrix from, Matrix to, Index rows, Index cols) {
  constexpr Index kSize = sizeof(T);
  const bool swap = from.swapped != to.swapped;
  if constexpr (kSize <= 8) {
    if (!swap && rows > 1 && from.row_stride == kSize && to.col_stride == kSize &&
        from.col_stride != kSize)
      return Transposer<T>::run(from.data, from.col_stride, to.data, to.row_stride, cols, rows, 0);
  }
  for (Index row = 0; row < rows; ++row) {
    const char* __restrict in = from.data + row * from.row_stride;
    char* __restrict out = to.data + row * to.row_stride;
    const auto copy = [&](Index in_step, Index out_step) __attribute__((always_inline)) {
      for (Index col = 0; col < cols; ++col)
        write(out + col * out_step, read<T>(in + col * in_step));
    };
    if (swap) {
      if constexpr (kSize <= 8) {
        for (Index col = 0; col < cols; ++col)
          write(out + col * to.col_stride, byte_swapped(read<T>(in + col * from.col_stride)));
      }
    } else if (from.col_stride == kSize && to.col_stride == kSize) {
      copy(kSize, kSize);
    } else if (from.col_stride == 2 * kSize &&
               to.col_stride == kSize) {  // the parts of complex numbers
      copy(2 * kSize, kSize);
    } else {
      copy(from.col_stride, to.col_stride);
    }
  }
}

inline void copy(const Matrix& from, const Matrix& to, Index rows, Index cols) {
  struct Pair {
    std::uint64_t words[2];
  };
  if (from.type == Type::c128) return copy_rows<Pair>(from, to, rows, cols);
  with_unsigned(size_of(from.type), [&]<class T>(T) { copy_rows<T>(from, to, rows, cols); });
}

inline bool is_adjacent(const Matrix& matrix) {
  return matrix.col_stride == size_of(matrix.type) && !matrix.swapped;
}

// Handles strides and byte order separately from the type, through small buffers.
inline void convert_buffered(const Matrix& from, const Matrix& to, Index rows, Index cols) {
  constexpr Index kElements = 512;
  alignas(64) char gathered[kElements * 8];
  alignas(64) char converted[kElements * 8];
  const Index width = least(cols, rows < 8 ? kElements : 64);
  const Matrix in{gathered, width * size_of(from.type), size_of(from.type), from.type};
  const Matrix out{converted, width * size_of(to.type), size_of(to.type), to.type};
  for (Index row = 0; row < rows; row += kElements / width) {
    for (Index col = 0; col < cols; col += width) {
      const Index height = least(kElements / width, rows - row);
      const Index length = least(width, cols - col);
      if (!is_adjacent(from)) copy(from.at(row, col), in, height, length);
      convert_adjacent(is_adjacent(from) ? from.at(row, col) : in,
                       is_adjacent(to) ? to.at(row, col) : out, height, length);
      if (!is_adjacent(to)) copy(out, to.at(row, col), height, length);
    }
  }
}

inline void convert(const Matrix& from, const Matrix& to, Index rows, Index cols) {
  if (rows == 0 || cols == 0) return;
  if (rows > 1 && (cols == 1 || magnitude(to.row_stride) < magnitude(to.col_stride))) {
    return convert(from.transposed(), to.transposed(), cols, rows);
  }
  if (is_complex(from.type) && (from.type != to.type || from.swapped != to.swapped)) {
    Matrix real_from = from.part(0);
    Matrix real_to = to.part(0);
    if (from.col_stride == size_of(from.type) && to.col_stride == size_of(to.type)) {
      real_from.col_stride /= 2;
      real_to.col_stride /= 2;
      return convert(real_from, real_to, rows, 2 * cols);
    }
    convert(real_from, real_to, rows, cols);
    return convert(from.part(1), to.part(1), rows, cols);
  }
  if (rows > 1 && from.row_stride == cols * from.col_stride &&
      to.row_stride == cols * to.col_stride)
    return convert(from, to, 1, rows * cols);
  if (from.type == to.type) return copy(from, to, rows, cols);
  if (!is_adjacent(from) || !is_adjacent(to)) return convert_buffered(from, to, rows, cols);
  convert_adjacent(from, to, rows, cols);
}

}  // namespace
}  // namespace sfc
