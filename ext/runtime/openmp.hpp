// The OpenMP runtime of the program that hosts us: its threads, and its binding of ours.
//
// Nothing is compiled against OpenMP: the runtime is whichever one the process has already loaded.
#pragma once

#include <sched.h>

#include "runtime/job.hpp"

namespace sfc {

// Runs the job on the runtime's team, whose threads spin for milliseconds after each of PyTorch's
// operators. Returns false, having done nothing, if there is no runtime, or in a forked child,
// where libgomp would wait for threads that no longer exist.
bool run_on_openmp(int threads, Job& job);

// Whether this thread is one of a team that is at work, in any of the process's runtimes.
bool is_in_openmp_region();

// With OMP_PROC_BIND or OMP_PLACES, a runtime binds the main thread to its first place as it loads,
// and later threads inherit that. Outside a parallel region, this widens such a mask to all places.
void undo_openmp_binding(cpu_set_t& mask);

}  // namespace sfc
