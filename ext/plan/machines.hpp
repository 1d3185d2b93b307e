// The four machines of the SFC-CA paper, to plan for on any host.
#pragma once

#include <string_view>

#include "runtime/cpu.hpp"

namespace sfc {

// Ignores letter case. Throws std::invalid_argument, which lists the names.
const Cpu& described_machine(std::string_view name);

}  // namespace sfc
