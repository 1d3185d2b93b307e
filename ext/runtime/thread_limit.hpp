// How many threads a product may use when its options do not say.
#pragma once

#include <string>

namespace sfc {

constexpr int kMaxThreads = 1024;

// The CPUs in the calling thread's affinity mask, within the cgroup's quota.
int available_cpus();

// `set_thread_limit`, else SFC_BLAS_NUM_THREADS, else the available CPUs within OMP_NUM_THREADS
// or, if that is unset, within this MPI rank's share of the node.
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
