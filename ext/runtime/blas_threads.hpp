// Running jobs on OpenBLAS's threads, for as long as they spin.
//
// They spin for tens of milliseconds after each call to LAPACK, so in a program that alternates
// such calls with products, our own workers would have to compete with them for the cores.
#pragma once

#include "runtime/pool.hpp"

namespace sfc {

// Call once. Finds the OpenBLAS, if any, that is linked to the library which holds `symbol`.
void find_blas_threads(const void* symbol);

// Sets whether the calling thread's jobs may go to them, and returns the old setting. Such a job
// must not need the GIL, since `fork` waits for it.
bool allow_blas_threads(bool allow);

// As `run_on_threads`. Returns false, having done nothing, unless they are allowed, many enough,
// spinning and not lent to another job.
bool run_on_blas_threads(int threads, Job job);

}  // namespace sfc
