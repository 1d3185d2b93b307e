// The process's counters, shared by every way into the engine.
#pragma once

#include <atomic>
#include <map>
#include <string>

#include "plan/plan.hpp"

namespace sfc {

struct Stats {
  Index calls = 0;
  Index fallbacks = 0;
  Index common_operands = 0;  // operands that a whole stack shares, and that were packed once
  // Calls by kernel and by path. Products with nothing to multiply are in neither.
  std::map<std::string, Index> kernels;
  std::map<std::string, Index> paths;
};

Stats stats();

// `plan` is null if there was nothing to multiply.
void count_call(const Plan* plan);

// Returns the counter that `count_call` increments on this thread.
std::atomic<Index>& call_counter(const Family& family, Path path);

void count_fallback();
void count_common_operand();

}  // namespace sfc
