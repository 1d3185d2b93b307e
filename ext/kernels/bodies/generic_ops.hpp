// The vector helpers that kernel bodies are written over, in the compiler's generic vectors.
// An instruction set derives from them and replaces what it has a better instruction for.
#pragma once

#include <cstdint>
#include <utility>

#include "kernels/kernel.hpp"

namespace sfc {
namespace {

// Lane i of the result is lane `source(i)` of the concatenation of x and y.
template <class Vector, class Source>
[[gnu::always_inline]] inline Vector shuffled(Vector x, Vector y, Source /*source*/) {
  return [&]<int... kLane>(std::integer_sequence<int, kLane...>) __attribute__((always_inline)) {
#if defined(__clang__)
    return __builtin_shufflevector(x, y, Source()(kLane)...);
#else
    return __builtin_shuffle(x, y, decltype(x < y){Source()(kLane)...});
#endif
  }
  (std::make_integer_sequence<int, sizeof x / sizeof x[0]>());
}

// Swaps each lane with the one `kDistance` away.
template <int kDistance, class Vector>
[[gnu::always_inline]] inline Vector exchanged(Vector x) {
  return shuffled(x, x, [](int lane) { return lane ^ kDistance; });
}

// Combines all lanes, and returns the result in each of them.
template <class Vector, class Combine, int kDistance = sizeof(Vector) / sizeof(Vector{}[0]) / 2>
Vector reduced(Vector x, const Combine& combine) {
  x = combine(x, exchanged<kDistance>(x));
  if constexpr (kDistance > 1) return reduced<Vector, Combine, kDistance / 2>(x, combine);
  return x;
}

// Adds each pair of lanes that are `kDistance` apart. The lower lane of a pair gets the sum from x,
// and the upper lane the sum from y.
template <int kDistance, class Vector>
[[gnu::always_inline]] inline Vector folded(Vector x, Vector y) {
  constexpr auto kBlend = [](int lane) {
    return (lane & kDistance) == 0 ? lane : lane + static_cast<int>(sizeof x / sizeof x[0]);
  };
  return shuffled(x, y, kBlend) + exchanged<kDistance>(shuffled(y, x, kBlend));
}

// Integers are unsigned here, so that they wrap around.
template <class T, Type kType, int kBytes>
struct GenericOps {
  using Unit = T;
  using Streamed = T;  // the element of the operand that a thin product reads only once
  // NOLINTNEXTLINE(modernize-use-using): GCC needs a typedef
  typedef T Vector __attribute__((vector_size(kBytes)));
  using Accumulator = Vector;

  static constexpr Type kTypeA = kType;
  static constexpr Type kTypeB = kType;
  static constexpr Type kAccumulatorType = kType;
  static constexpr int kGroup = 1;
  static constexpr int kLanes = kBytes / sizeof(T);

  static Accumulator zero() { return Accumulator{}; }
  static Accumulator multiply_add(Accumulator sum, Vector a, Vector b) { return sum + a * b; }
  static Vector total(Accumulator sum) { return sum; }
  static Vector add(Vector a, Vector b) { return a + b; }

  static Vector square_root(Vector x) {
    for (int lane = 0; lane < kLanes; ++lane)
      x[lane] = sizeof(T) == 4 ? __builtin_sqrtf(x[lane]) : __builtin_sqrt(x[lane]);
    return x;
  }

  static Vector broadcast(const void* from) {
    Unit value;
    __builtin_memcpy(&value, from, sizeof value);
    return value - Vector{};
  }

  static Vector load(const Unit* from) {
    Vector vector;
    __builtin_memcpy(&vector, from, sizeof vector);
    return vector;
  }

  static void store(Unit* to, Vector vector) { __builtin_memcpy(to, &vector, sizeof vector); }

  // Partial vectors touch no memory beyond their first `lanes`, and load zeros there.
  static int mask(int lanes) { return lanes; }

  static Vector load(const Unit* from, int lanes) {
    if (lanes == kLanes) return load(from);
    Vector vector{};
    SFC_UNROLLED_FOR (int lane = 0; lane < kLanes - 1; ++lane) {
      if (lane < lanes) vector[lane] = broadcast(from + lane)[0];
    }
    return vector;
  }

  static void store(Unit* to, Vector vector, int lanes) {
    if (lanes == kLanes) return store(to, vector);
    SFC_UNROLLED_FOR (int lane = 0; lane < kLanes - 1; ++lane) {
      if (lane < lanes) to[lane] = vector[lane];
    }
  }

  // Returns `value` in the lanes whose boolean is false, and zero in the others.
  static Vector where_false(const char* booleans, Vector value, int lanes = kLanes) {
    decltype(value < Vector{}) truths{};
    SFC_UNROLLED_FOR (int lane = 0; lane < kLanes; ++lane) {
      if (lane < lanes) truths[lane] = static_cast<unsigned char>(booleans[lane]);
    }
    return truths == 0 ? value : Vector{};
  }
};

// Whether `Ops` gives each row a value, other than zero, from which its accumulators start.
template <class Ops>
inline constexpr bool kHasStarts = requires {
  Ops::start;
};

template <class Ops>
typename Ops::Accumulator start_of_row(const Tile& tile, Index row) {
  if constexpr (kHasStarts<Ops>) {
    return Ops::start(tile, row);
  } else {
    return Ops::zero();
  }
}

// An instruction set with wide vectors may name narrower ones, which are faster for a few elements.
template <class Ops>
auto narrow_of() {
  if constexpr (requires { typename Ops::Narrow; }) {
    return typename Ops::Narrow();
  } else {
    return Ops();
  }
}
template <class Ops>
using NarrowOf = decltype(narrow_of<Ops>());

// For instructions that sum a group of narrow products into each 32-bit lane.
template <class Base, Type kA, Type kB>
struct GroupedOps : Base {
  static constexpr Type kTypeA = kA;
  static constexpr Type kTypeB = kB;
  static constexpr int kGroup = 4 / size_of(kA);
  using typename Base::Vector;

  // A group is loaded as an integer, since its bits may look like a signalling NaN. If a row lacks
  // the last steps of its last group, this reads the end of the row, and shifts zeros in.
  static Vector broadcast(const void* from, Index missing = 0) {
    using Groups = GenericOps<std::uint32_t, Type::i32, sizeof(Vector)>;
    const auto bytes = static_cast<int>(missing * size_of(kA));
    return (Vector)(Groups::broadcast(static_cast<const char*>(from) - bytes) >> 8 * bytes);
  }
};

// For kernels that read one operand in its narrow type, so that memory delivers half the bytes.
// `Base::widen` loads and converts one vector of it.
template <class Base, Type kA, Type kB>
struct WideningOps : Base {
  using Base::load;
  using Streamed = std::uint16_t;
  using typename Base::Vector;
  static constexpr Type kTypeA = kA;
  static constexpr Type kTypeB = kB;

  static Vector load(const Streamed* from, auto... mask) {
    constexpr Type kNarrow = size_of(kA) < size_of(kB) ? kA : kB;
    return Base::template widen<kNarrow>(from, mask...);
  }
};

// For interleaved complex numbers, whose real and imaginary parts are in neighbouring lanes.
// Conjugation only changes the signs with which the accumulators are combined at the end.
template <class Base>
struct ComplexOps : Base {
  using typename Base::Vector;
  static constexpr Type kAccumulatorType =
      Base::kAccumulatorType == Type::f32 ? Type::c64 : Type::c128;
  static constexpr Type kTypeA = kAccumulatorType;
  static constexpr Type kTypeB = kAccumulatorType;

  // Returns the complex products, from B times A's real parts and B times A's imaginary parts.
  static Vector join(bool conjugate_a, bool conjugate_b, Vector by_real, Vector by_imaginary) {
    return Base::multiply_add(by_real * signs(false, conjugate_b), exchanged<1>(by_imaginary),
                              signs(conjugate_a == conjugate_b, conjugate_a));
  }

  // Returns the sign of each lane of a dot product: for the real part (0), which sums A times B, or
  // the imaginary part (1), which sums A times B with its parts swapped.
  static Vector signs_of_terms(const Tile& tile, int part) {
    return part == 0 ? signs(false, tile.conjugate_a == tile.conjugate_b)
                     : signs(tile.conjugate_b, tile.conjugate_a);
  }

 private:
  static Vector signs(bool negates_even, bool negates_odd) {
    static constexpr auto kSigns = []<int... kLane>(std::integer_sequence<int, kLane...>) {
      struct {
        Vector patterns[4];
      } all{{Vector{} + 1,
             {(kLane % 2 == 0 ? -1.0F : 1.0F)...},
             {(kLane % 2 == 0 ? 1.0F : -1.0F)...},
             Vector{} - 1}};
      return all;
    }
    (std::make_integer_sequence<int, Base::kLanes>());
    return kSigns.patterns[(negates_even ? 1 : 0) + (negates_odd ? 2 : 0)];
  }
};

}  // namespace
}  // namespace sfc
