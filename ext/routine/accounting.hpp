// Counts a routine as one call, and shows it by name in the record and the verbose log.
#pragma once

#include "routine/context.hpp"
#include "runtime/clock.hpp"

namespace sfc {

struct Sizes {
  Index batch;
  Index m;  // of the matrix A
  Index n;
  Index sides;  // the lines of the other operand, if there is one
};

// Make one before the routine starts.
class Accounting {
 public:
  Accounting();
  void finish(const char* routine, Sizes sizes, const Context& context, Path path) const;

 private:
  bool logs_;
  Clock::time_point start_;
};

}  // namespace sfc
