// The kernels by name, and which of them a CPU can run.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "kernels/kernel.hpp"
#include "runtime/cpu.hpp"

namespace sfc {

struct Family;

// Does what a family needs before its first product, such as asking Linux for a permission or
// loading a library. Returns null on success, or else the reason. Only the first call is costly.
using Prepare = const char* (*)(const Family&);

// What users call a kernel: one instruction set's code for all the types that it supports.
struct Family {
  const char* name;
  Features needs;
  const KernelSet* set;  // null if it was not built
  Prepare prepare = nullptr;

  bool has_leaves() const { return set != nullptr && set->leaves != nullptr; }
};

// Prepares a family in this process. Tests pass another function to choose for other CPUs.
const char* prepare_here(const Family& family);

// Returns every family, best first.
std::span<const Family> families();

// Returns an empty string if the family is usable, in which case it has also been prepared.
std::string why_unusable(const Family& family, const Cpu& cpu, Prepare prepare = &prepare_here);

// Ignores letter case. Throws std::invalid_argument if the name is unknown, or unusable here.
const Family& usable_family(std::string_view name);

}  // namespace sfc
