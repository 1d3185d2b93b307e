// The kernels by name, and which of them a CPU can run.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "kernels/kernel.hpp"
#include "runtime/cpu.hpp"

namespace sfc {

// What users call a kernel: one instruction set's code for all the types that it serves.
struct Family {
  const char* name;
  Features needs;
  const KernelSet* set;  // null if it was not built
};

// Best first.
std::span<const Family> families();

// Empty if the family is usable.
std::string why_unusable(const Family& family, const Cpu& cpu);

// Ignores letter case. Throws std::invalid_argument if the name is unknown, or unusable here.
const Family& usable_family(std::string_view name);

}  // namespace sfc
