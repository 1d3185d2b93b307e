// "Run this on T threads": the one place where the engine gets threads.
//
// The pool is our own because libgomp hangs after `fork`, and a second OpenMP runtime clashes with
// PyTorch's. It starts no thread until one is needed.
#pragma once

#include "runtime/interrupt.hpp"

namespace sfc {

// Must not throw. Any one of the calls must be able to do all of the work.
struct Job {
  void (*function)(void* context, int thread);
  void* context;
};

// Calls the job on this thread as number 0, and on up to `threads - 1` others, each under its own
// number. Fewer take part if other products hold the cores or the work is done before they wake.
// The others adopt this thread's affinity and floating-point mode, and report their flags to it.
void run_on_threads(int threads, Job job, Interrupt& interrupt);

}  // namespace sfc
