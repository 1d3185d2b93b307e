// "Run this on T threads": the one place where the engine gets threads.
//
// The pool is our own because libgomp hangs after `fork`, and a second OpenMP runtime clashes with
// PyTorch's. It starts no thread until one is needed. A caller may prefer its host's threads
// instead: see host_threads.hpp and blas_threads.hpp.
#pragma once

#include <cfenv>

#include "runtime/interrupt.hpp"

namespace sfc {

// Must not throw. Any one of the calls must be able to do all of the work.
struct Job {
  void (*function)(void* context, int thread);
  void* context;
};

constexpr int kReportedFloatFlags = FE_OVERFLOW | FE_UNDERFLOW | FE_INVALID;

// Raises on this thread the flags that others have reported.
inline void adopt_float_flags(int flags) {
  const int new_flags = flags & ~std::fetestexcept(FE_ALL_EXCEPT);
  if (new_flags != 0) std::feraiseexcept(new_flags);
}

// Calls the job on this thread as number 0, and on up to `threads - 1` others, each under its own
// number. Fewer take part if other products hold the cores or the work is done before they wake.
// The others adopt this thread's affinity and floating-point mode, and report their flags to it.
void run_on_threads(int threads, Job job, Interrupt& interrupt);

}  // namespace sfc
