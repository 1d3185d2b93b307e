// Which kernel serves which element types. No kernel is ever given values that it cannot hold.
#pragma once

#include "core/types.hpp"
#include "kernels/families.hpp"

namespace sfc {

struct KernelRequest {
  Types types;
  // `matrix` takes the fastest for large products, of that style or `vector`. The others ask for a
  // kernel that can read in place, and settle for the fastest if there is none.
  Style style = Style::matrix;
  bool bfloat16_precision = false;
  bool is_streamed = false;  // memory bounds the product, so a kernel that `widens` is best
  bool is_large = false;
  const Family* preferred = nullptr;
};

struct KernelChoice {
  const Family* family = nullptr;
  const Kernel* kernel = nullptr;
};

// Null if the family has no kernel for the types.
const Kernel* find_kernel(const Family& family, const KernelRequest& request);

// From `forced` if given, else from the preferred family if it serves the types, else the best.
// Throws std::invalid_argument if `forced` does not serve them. A family is prepared only when it
// would be chosen, and passed over if that fails. A described CPU is taken to have all it needs.
KernelChoice select_kernel(const KernelRequest& request, const Family* forced, const Cpu& cpu,
                           Prepare prepare = &prepare_here);

// Of the built-in kernels that take B as `choice` does, the one that pads A to the fewest rows.
KernelChoice with_fewest_rows(KernelChoice choice, const KernelRequest& request, const Cpu& cpu);

constexpr bool reads_in_place(const Kernel& kernel) {
  return kernel.style != Style::matrix && kernel.a.group == 1 && kernel.b.group == 1;
}

// Whether it takes one operand in a type half as wide as the other.
constexpr bool widens(const Kernel& kernel) {
  return size_of(kernel.a.type) != size_of(kernel.b.type);
}

}  // namespace sfc
