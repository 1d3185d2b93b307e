// How many threads a product may use when its options do not say.
#pragma once

#include <sched.h>

#include <string>

namespace sfc {

constexpr int kMaxThreads = 1024;

// The calling thread's affinity mask, as it was before any OpenMP runtime bound it.
cpu_set_t usable_cpus();

// That may be a moment old. This is called after a pause, and before reporting it to the user.
void forget_affinity();

// How often this thread has found its mask changed.
unsigned affinity_changes();

// How many of them the cgroup's quota allows.
int available_cpus(const cpu_set_t& mask = usable_cpus());

// `set_thread_limit`, else SFC_BLAS_NUM_THREADS, else the available CPUs within the variables of
// OpenMP, OpenBLAS and MKL or, if none is set, within this MPI rank's share of the node.
int thread_limit();

// A value below 1 removes the limit.
void set_thread_limit(int threads);

// The CPU quota of this process's cgroup and its parents, rounded up; `root` is prefixed to every
// path.
int cgroup_cpu_quota(const std::string& root = "");

}  // namespace sfc

// What threadpoolctl calls.
extern "C" {
int sfc_blas_get_num_threads();
void sfc_blas_set_num_threads(int threads);
}
