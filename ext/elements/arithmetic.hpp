// The arithmetic on accumulators between the kernel and C: scaling and adding.
#pragma once

#include <cstdint>

#include "elements/rearrange.hpp"

namespace sfc {
namespace {

template <class T>
T* row_of(const Block& block, Index row) {
  return reinterpret_cast<T*>(block.data + row * block.row_stride);
}

template <class Visit>
void with_float(Type type, const Visit& visit) {
  return part_type(type) == Type::f32 ? visit(float{}) : visit(double{});
}

template <class Visit>
void with_sum(Type type, const Visit& visit) {
  if (type == Type::i32) return visit(std::uint32_t{});
  return type == Type::i64 ? visit(std::uint64_t{}) : with_float(type, visit);
}

template <class T, class Function>
void transform(const Block& values, const Function& function) {
  const Index count = values.cols * parts_of(values.type);
  for (Index row = 0; row < values.rows; ++row) {
    T* x = row_of<T>(values, row);
    for (Index i = 0; i < count; ++i) x[i] = function(x[i]);
  }
}

inline void scale(const Block& values, double real, double imaginary) {
  with_float(values.type, [&]<class T>(T) {
    const auto re = static_cast<T>(real);
    const auto im = static_cast<T>(imaginary);
    if (imaginary == 0) return transform<T>(values, [re](T x) { return re * x; });
    for (Index row = 0; row < values.rows; ++row) {
      T* x = row_of<T>(values, row);
      for (Index col = 0; col < values.cols; ++col, x += 2) {
        const T old_real = x[0];
        x[0] = re * old_real - im * x[1];
        x[1] = re * x[1] + im * old_real;
      }
    }
  });
}

inline void add(const Block& values, double kept, const Block& addend, double factor) {
  if (values.type == Type::boolean) {
    for (Index row = 0; row < values.rows; ++row) {
      auto* __restrict x = row_of<std::uint8_t>(values, row);
      const auto* __restrict y = row_of<std::uint8_t>(addend, row);
      for (Index i = 0; i < values.cols; ++i) x[i] |= y[i] != 0 ? 1 : 0;
    }
    return;
  }
  with_sum(values.type, [&]<class T>(T) {
    const Index count = values.cols * parts_of(values.type);
    const auto old_weight = static_cast<T>(kept);
    const auto weight = static_cast<T>(factor);
    for (Index row = 0; row < values.rows; ++row) {
      T* __restrict x = row_of<T>(values, row);
      const T* __restrict y = row_of<T>(addend, row);
      prefetch_short_row(reinterpret_cast<const char*>(x), values.row_stride, count * sizeof(T));
      prefetch_short_row(reinterpret_cast<const char*>(y), addend.row_stride, count * sizeof(T));
      if (kept == 0) {
        for (Index i = 0; i < count; ++i) x[i] = weight * y[i];
      } else {
        for (Index i = 0; i < count; ++i) x[i] = old_weight * x[i] + weight * y[i];
      }
    }
  });
}

template <class T, int kCount>
void sum_of(const Block& values, const Addend* addends) {
  const Index count = values.cols;
  T weights[kCount];
  SFC_UNROLLED_FOR (int t = 0; t < kCount; ++t) weights[t] = static_cast<T>(addends[t].factor);
  for (Index row = 0; row < values.rows; ++row) {
    const T* y[kCount];
    SFC_UNROLLED_FOR (int t = 0; t < kCount; ++t) {
      const char* start = addends[t].data + row * addends[t].row_stride;
      prefetch_short_row(start, addends[t].row_stride, count * sizeof(T));
      y[t] = reinterpret_cast<const T*>(start);
    }
    T* __restrict x = row_of<T>(values, row);
    for (Index i = 0; i < count; ++i) {
      T total = weights[0] * y[0][i];
      SFC_UNROLLED_FOR (int t = 1; t < kCount; ++t) total += weights[t] * y[t][i];
      x[i] = total;
    }
  }
}

inline void sum(const Block& values, const Addend* addends, int count) {
  with_float(values.type,
             [&]<class T>(T) { (count == 1 ? sum_of<T, 1> : sum_of<T, 2>)(values, addends); });
}

// A real kernel sees a complex operand as twice as many lines, so it gives each part of A times
// each part of B. This combines those into complex values. Conjugation only changes their signs.
template <class T, bool kComplexA, bool kComplexB>
void combine_parts(const Block& accumulators, T sign_a, T sign_b, const Block& values) {
  for (Index row = 0; row < values.rows; ++row) {
    const T* __restrict from_real = row_of<T>(accumulators, kComplexA ? 2 * row : row);
    const T* __restrict from_imaginary = row_of<T>(accumulators, kComplexA ? 2 * row + 1 : row);
    T* __restrict out = row_of<T>(values, row);
    for (Index col = 0; col < values.cols; ++col) {
      if constexpr (kComplexA && kComplexB) {
        out[2 * col] = from_real[2 * col] - sign_a * sign_b * from_imaginary[2 * col + 1];
        out[2 * col + 1] = sign_b * from_real[2 * col + 1] + sign_a * from_imaginary[2 * col];
      } else if constexpr (kComplexB) {
        out[2 * col] = from_real[2 * col];
        out[2 * col + 1] = sign_b * from_real[2 * col + 1];
      } else {
        out[2 * col] = from_real[col];
        out[2 * col + 1] = kComplexA ? sign_a * from_imaginary[col] : T{0};
      }
    }
  }
}

inline void combine(const Block& accumulators, const Matrix& a, const Matrix& b,
                    const Block& values) {
  with_float(accumulators.type, [&]<class T>(T) {
    constexpr decltype(&combine_parts<T, true, true>) cases[2][2] = {
        {&combine_parts<T, false, false>, &combine_parts<T, false, true>},
        {&combine_parts<T, true, false>, &combine_parts<T, true, true>}};
    cases[parts_of(a.type) - 1][parts_of(b.type) - 1](accumulators, a.conjugate ? -1 : 1,
                                                      b.conjugate ? -1 : 1, values);
  });
}

}  // namespace
}  // namespace sfc
