// How each real element type is stored, read and rounded, in forms that compilers vectorise.
#pragma once

#include <cstdint>

#include "core/types.hpp"

namespace sfc {
namespace {

template <class T>
T read(const char* from) {
  T value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
void write(char* to, T value) {
  __builtin_memcpy(to, &value, sizeof value);
}

constexpr std::uint32_t bits_of(float value) { return __builtin_bit_cast(std::uint32_t, value); }
constexpr float float_of(std::uint32_t bits) { return __builtin_bit_cast(float, bits); }
constexpr float power_of_two(int exponent) {
  return float_of(static_cast<std::uint32_t>(127 + exponent) << 23);
}
constexpr Index least(Index a, Index b) { return a < b ? a : b; }
constexpr Index magnitude(Index value) { return value < 0 ? -value : value; }

inline constexpr std::uint32_t kSignBit = 0x80000000;
inline constexpr std::uint32_t kInfinityBits = 0x7F800000;

// Converts to float on the way to a narrower type. Rounding to odd here makes the two roundings
// give the same result as one.
template <class T>
float narrowed(T value) {
  const auto nearest = static_cast<float>(value);
  if constexpr (sizeof(T) == 8) {
    const auto exact = static_cast<double>(value);
    if (nearest == exact || (bits_of(nearest) & ~kSignBit) >= kInfinityBits) return nearest;
    return float_of((bits_of(nearest) - (__builtin_fabs(nearest) > __builtin_fabs(exact) ? 1 : 0)) |
                    1);
  }
  return nearest;
}

template <class T>
struct Native {
  using Stored = T;
  static T decode(Stored value) { return value; }
  template <class From>
  static Stored encode(From value) {
    return static_cast<T>(value);
  }
};

struct Boolean {
  using Stored = std::uint8_t;
  // Any value but zero gives 1. GCC would turn a comparison that becomes a float into a branch.
  static std::uint8_t decode(Stored value) { return (value + 255) >> 8; }
  template <class From>
  static Stored encode(From value) {
    return value != 0 ? 1 : 0;
  }
};

struct Bfloat16 {
  using Stored = std::uint16_t;
  static float decode(Stored value) { return float_of(std::uint32_t{value} << 16); }
  template <class From>
  static Stored encode(From value) {
    const std::uint32_t bits = bits_of(narrowed(value));
    const std::uint32_t rounded = bits + 0x7FFF + ((bits >> 16) & 1);
    return static_cast<Stored>(((bits & ~kSignBit) > kInfinityBits ? bits | 0x400000 : rounded) >>
                               16);
  }
};

// In a format without infinity, all ones is NaN, and overflow gives that too.
template <class T, int kExponent, int kMantissa, bool kHasInfinity>
struct SmallFloat {
  using Stored = T;
  static constexpr int kBias = (1 << (kExponent - 1)) - 1;
  static constexpr int kDropped = 23 - kMantissa;
  static constexpr int kSignShift = 31 - kExponent - kMantissa;
  static constexpr std::int32_t kAllOnes = (1 << (kExponent + kMantissa)) - 1;
  static constexpr std::int32_t kBeyondFinite =
      kHasInfinity ? kAllOnes >> kMantissa << kMantissa : kAllOnes;
  static constexpr std::uint32_t kRebias = std::uint32_t{127 - kBias} << 23;

  static float decode(Stored value) {
    const std::int32_t size = value & kAllOnes;
    std::uint32_t bits = (static_cast<std::uint32_t>(size) << kDropped) + kRebias;
    if (size >= kBeyondFinite) bits |= kInfinityBits;
    const float subnormal = static_cast<float>(size) * power_of_two(1 - kBias - kMantissa);
    if (size < (1 << kMantissa)) bits = bits_of(subnormal);
    return float_of(bits | ((std::uint32_t{value} << kSignShift) & kSignBit));
  }

  template <class From>
  static Stored encode(From value) {
    const std::uint32_t bits = bits_of(narrowed(value));
    const std::uint32_t size = bits & ~kSignBit;
    const std::uint32_t rounded = size + (1U << (kDropped - 1)) - 1 + ((size >> kDropped) & 1);
    std::int32_t result = static_cast<std::int32_t>(rounded - kRebias) >> kDropped;
    if (result > kBeyondFinite) result = kBeyondFinite;
    // Adding this constant leaves a subnormal's digits, correctly rounded, in the low bits of the
    // sum.
    constexpr float kAligner = power_of_two(24 - kBias - kMantissa);
    const auto subnormal =
        static_cast<std::int32_t>(bits_of(float_of(size) + kAligner) - bits_of(kAligner));
    if (size < bits_of(power_of_two(1 - kBias))) result = subnormal;
    if (size > kInfinityBits) result = kAllOnes;
    return static_cast<Stored>(result | ((bits & kSignBit) >> kSignShift));
  }
};

using Float16 = SmallFloat<std::uint16_t, 5, 10, true>;

// Calls `visit` with a value of the format that stores the real type `type`.
template <class Visit>
void with_format(Type type, const Visit& visit) {
  switch (type) {
    case Type::boolean: return visit(Boolean());
    case Type::i8: return visit(Native<std::int8_t>());
    case Type::u8: return visit(Native<std::uint8_t>());
    case Type::i16: return visit(Native<std::int16_t>());
    case Type::u16: return visit(Native<std::uint16_t>());
    case Type::i32: return visit(Native<std::int32_t>());
    case Type::u32: return visit(Native<std::uint32_t>());
    case Type::i64: return visit(Native<std::int64_t>());
    case Type::u64: return visit(Native<std::uint64_t>());
    case Type::f8e4m3: return visit(SmallFloat<std::uint8_t, 4, 3, false>());
    case Type::f8e5m2: return visit(SmallFloat<std::uint8_t, 5, 2, true>());
    case Type::f16: return visit(Float16());
    case Type::bf16: return visit(Bfloat16());
    case Type::f32: return visit(Native<float>());
    default: return visit(Native<double>());
  }
}

}  // namespace
}  // namespace sfc
