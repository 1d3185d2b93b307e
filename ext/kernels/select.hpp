// Which kernel serves which element types. No kernel is ever given values that it cannot hold.
#pragma once

#include "core/types.hpp"
#include "kernels/families.hpp"

namespace sfc {

struct KernelRequest {
  Types types;
  // `matrix` asks for the fastest kernel for large products, which may also be a `vector` one. The
  // other styles ask for a kernel that reads in place, and get the fastest if there is none.
  Style style = Style::matrix;
  bool bfloat16_precision = false;
  bool is_streamed = false;  // the product is bound by memory, so prefer a kernel that `widens`
  bool is_large = false;
  const Family* preferred = nullptr;
  int weight_bits = 0;  // if B is quantised
};

struct KernelChoice {
  const Family* family = nullptr;
  const Kernel* kernel = nullptr;
};

// Returns null if the family has no kernel for the types.
const Kernel* find_kernel(const Family& family, const KernelRequest& request);

// Chooses from `forced` if it is given, else from the preferred family if that supports the types,
// else from the best family. Throws std::invalid_argument if `forced` does not support them. A
// family is prepared only when it would be chosen, and is passed over if that fails. A described
// CPU is assumed to have every library and permission.
KernelChoice select_kernel(const KernelRequest& request, const Family* forced, const Cpu& cpu,
                           Prepare prepare = &prepare_here);

// Among the built-in kernels with the same layout of B as `choice`, returns the one with the least
// MR.
KernelChoice with_fewest_rows(KernelChoice choice, const KernelRequest& request, const Cpu& cpu);

constexpr bool reads_in_place(const Kernel& kernel) {
  return kernel.style != Style::matrix && kernel.a.group == 1 && kernel.b.group == 1;
}

// Whether the kernel reads one operand in a narrower type than the other, and widens it in
// registers.
constexpr bool widens(const Kernel& kernel) {
  return size_of(kernel.a.type) != size_of(kernel.b.type);
}

}  // namespace sfc
