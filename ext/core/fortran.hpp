// Passing on a call of a Fortran subroutine without knowing its signature.
//
// Each of its arguments is one word: an address, or the length of a string. On x86-64 and AArch64
// those arrive in registers and then on the caller's stack. So a function may take more words than
// it was given, and pass them all on, since the subroutine ignores those that it does not expect.
#pragma once

#include <array>
#include <tuple>

namespace sfc {

template <std::size_t kCount>
using Words = std::array<void*, kCount>;

template <std::size_t kCount>
void call_fortran(void* subroutine, const Words<kCount>& words) {
  std::apply(
      [&](auto... word) { reinterpret_cast<void (*)(decltype(word)...)>(subroutine)(word...); },
      words);
}

}  // namespace sfc
