// Running jobs on the OpenMP team of the program that hosts us.
//
// PyTorch's threads spin for milliseconds after each of its operators, so between two of them our
// own workers would have to compete for the cores. Nothing is compiled against OpenMP: the runtime
// is whichever one the process has already loaded.
#pragma once

#include "runtime/pool.hpp"

namespace sfc {

// Sets whether the calling thread's jobs go to the host's team, and returns the old setting.
bool prefer_host_threads(bool prefer);

// As `run_on_threads`. Returns false, having done nothing, if they are not preferred, if there is
// no runtime, or in a forked child, where libgomp would wait for threads that no longer exist.
bool run_on_host_threads(int threads, Job job);

}  // namespace sfc
