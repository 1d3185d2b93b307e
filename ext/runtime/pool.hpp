// The engine's own threads. None starts until it is needed.
//
// They are not OpenMP's because libgomp hangs after `fork`, and a second runtime clashes with
// PyTorch's.
#pragma once

#include "core/range.hpp"
#include "runtime/interrupt.hpp"
#include "runtime/job.hpp"

namespace sfc {

// As `run_on_threads`, but may throw std::bad_alloc before the job begins.
void run_on_pool(int threads, Job& job, Interrupt& interrupt);

// For tests: how often the pool has been woken, and joined.
Index jobs_on_pool();

}  // namespace sfc
