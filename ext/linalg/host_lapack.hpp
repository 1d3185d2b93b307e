// The routines that we borrow from the program's own LAPACK: its iterations on tridiagonal and
// bidiagonal matrices, and its deflation, which decides the signs of the vectors.
//
// None of them starts threads or takes much stack, so any of our threads may call them.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "core/fortran.hpp"
#include "core/range.hpp"

namespace sfc::linalg {

class HostLapack {
 public:
  enum Routine : std::uint8_t {
    sterf,
    steqr,
    laed2,
    laed4,
    lartg,
    bdsqr,
    lasdq,
    lasd2,
    lasd4,
    kRoutines
  };

  // Returns the LAPACK that the library with this code uses. It is null unless that is one which
  // `install` would replace, since a vendor's drivers may have other signs.
  static const HostLapack* used_by(const void* code);

  // Takes Fortran's arguments apart from `info`, and returns whether that is zero. A scalar that is
  // only read may be given as it is. A host with 32-bit integers uses the low half of an `Index`.
  template <class Real, class... Argument>
  bool call(Routine routine, const Argument&... arguments) const {
    Index info = 0;
    void* const length_of_letter = reinterpret_cast<void*>(1);
    call_fortran(routines_[std::is_same_v<Real, double> ? 1 : 0][routine],
                 Words<sizeof...(Argument) + 2>{address_of(arguments)..., &info, length_of_letter});
    return info == 0;
  }

  // An array of the host's integers.
  class Integers {
   public:
    Integers(const HostLapack& host, Index count)
        : step_(host.has_64_bit_integers_ ? 2 : 1), halves_(count * step_) {}
    std::int32_t& operator[](Index i) { return halves_[i * step_]; }
    std::int32_t* data() { return halves_.data(); }

   private:
    Index step_;
    std::vector<std::int32_t> halves_;
  };

 private:
  static const HostLapack* find(const void* code);

  template <class T>
  static void* address_of(const T& argument) {
    static_assert(!std::is_same_v<T, int>, "The host may read 64 bits.");
    if constexpr (std::is_pointer_v<T>)
      return const_cast<void*>(static_cast<const void*>(argument));
    return const_cast<void*>(static_cast<const void*>(&argument));
  }

  std::array<std::array<void*, kRoutines>, 2> routines_{};  // for float32 and float64
  bool has_64_bit_integers_ = false;
};

}  // namespace sfc::linalg
