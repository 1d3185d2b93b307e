// The process's counters, shared by every way into the engine.
#pragma once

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

void count_call(const Family& family, Path path);
void count_empty_call();  // one with nothing to multiply
void count_fallback();
void count_common_operand();

}  // namespace sfc
