// Counts a routine as one call, and shows it by name in the record and the verbose log.
#pragma once

#include "engine/call_log.hpp"
#include "routine/context.hpp"

namespace sfc {

struct Sizes {
  Index batch;
  Index m;  // of the matrix A
  Index n;
  Index sides;  // the lines of the other operand, if there is one
};

// Returns a routine's text in the record.
std::string describe_routine(const char* routine, Sizes sizes, Type type, const Family& family,
                             Path path);

// Make one before the routine starts.
class Accounting {
 public:
  void finish(const char* routine, Sizes sizes, Type type, const Family& family, Path path,
              int threads) const;
  void finish(const char* routine, Sizes sizes, const Context& context, Path path) const {
    finish(routine, sizes, context.type(), context.family(), path, context.threads());
  }
  // For a routine that is just another way to compute a product, and so appears as one.
  void finish(const Shape& product, const Plan& plan) const;

 private:
  CallLog log_;
};

}  // namespace sfc
