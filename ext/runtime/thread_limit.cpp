#include "runtime/thread_limit.hpp"

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>

#include "engine/types.hpp"
#include "runtime/once.hpp"
#include "runtime/system_files.hpp"
#include "runtime/warnings.hpp"

namespace sfc {
namespace {

std::atomic<int> chosen_limit{0};

// Zero if the variable is unset or bad. OpenMP allows a list, whose first entry counts.
int threads_from_environment(const std::string& name) {
  const std::string text = read_variable(name);
  if (text.empty()) return 0;
  char* end = nullptr;
  const long value = std::strtol(text.c_str(), &end, 10);
  if (value >= 1 && (*end == '\0' || (*end == ',' && name == "OMP_NUM_THREADS"))) {
    return static_cast<int>(std::min<long>(value, kMaxThreads));
  }
  warn("ignoring " + name + "=" + text + ": expected a whole number of at least 1");
  return 0;
}

// Zero outside MPI. Slurm gives a list such as "4(x2),3", whose first entry is the largest.
int ranks_on_node() {
  for (const char* name :
       {"OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE",
        "PALS_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE"}) {
    const long ranks = std::strtol(read_variable(name).c_str(), nullptr, 10);
    if (ranks >= 1) return static_cast<int>(std::min<long>(ranks, kMaxThreads));
  }
  return 0;
}

// Zero if the mask cannot be read.
int cpus_of(pid_t process) {
  cpu_set_t mask;
  return sched_getaffinity(process, sizeof mask, &mask) == 0 ? CPU_COUNT(&mask) : 0;
}

// A launcher makes each rank a process group, so this sees past any wrapper script.
pid_t launcher() {
  for (const std::string& line : read_lines("/proc/" + std::to_string(getpgrp()) + "/status")) {
    if (line.starts_with("PPid:")) return static_cast<pid_t>(std::strtol(&line[5], nullptr, 10));
  }
  return getppid();
}

// Ranks may be bound to cores of their own, to a socket that they share, or not at all. In each
// case a rank's part is that of the launcher's CPUs.
int share_of_node(int quota) {
  const int ranks = ranks_on_node();
  if (ranks <= 1) return kMaxThreads;
  return std::max(std::min(std::max(cpus_of(launcher()), cpus_of(0)), quota) / ranks, 1);
}

struct Limits {
  int own = threads_from_environment("SFC_BLAS_NUM_THREADS");
  int openmp = threads_from_environment("OMP_NUM_THREADS");
  int quota = cgroup_cpu_quota();
  int share = share_of_node(quota);
};

const Limits& limits() {
  static Once<Limits> once;
  return once.get([] { return Limits(); });
}

int default_limit() {
  if (limits().own > 0) return limits().own;
  return std::min(limits().openmp > 0 ? limits().openmp : limits().share, available_cpus());
}

// Version 2 keeps "quota period" in one file, and version 1 in two. "max" and -1 mean no quota.
int quota_in(const std::string& folder) {
  std::string text = read_line(folder + "/cpu.max");
  if (text.empty())
    text = read_line(folder + "/cpu.cfs_quota_us") + " " + read_line(folder + "/cpu.cfs_period_us");
  char* end = nullptr;
  const Index quota = std::strtoll(text.c_str(), &end, 10);
  const Index period = std::strtoll(end, nullptr, 10);
  if (quota <= 0 || period <= 0) return kMaxThreads;
  return static_cast<int>(std::min<Index>(ceil_div(quota, period), kMaxThreads));
}

}  // namespace

int cgroup_cpu_quota(const std::string& root) {
  int quota = kMaxThreads;
  for (const std::string& line : read_lines(root + "/proc/self/cgroup")) {  // "id:controllers:path"
    const auto first = line.find(':');
    const auto second = line.find(':', first + 1);
    if (second == std::string::npos) continue;
    const std::string controllers = line.substr(first + 1, second - first - 1);
    if (!controllers.empty() && ("," + controllers + ",").find(",cpu,") == std::string::npos)
      continue;
    const std::string mount =
        root + (controllers.empty() ? "/sys/fs/cgroup" : "/sys/fs/cgroup/cpu");
    std::string path = line.substr(second + 1) + "/";
    for (auto slash = path.rfind('/'); slash != std::string::npos; slash = path.rfind('/')) {
      path.resize(slash);
      quota = std::min(quota, quota_in(mount + path));
    }
  }
  return quota;
}

int available_cpus() {
  const int allowed = cpus_of(0);
  const long cpus = allowed > 0 ? allowed : sysconf(_SC_NPROCESSORS_ONLN);
  return static_cast<int>(std::clamp<long>(cpus, 1, limits().quota));
}

int thread_limit() {
  const int chosen = chosen_limit.load(std::memory_order_relaxed);
  return chosen > 0 ? chosen : default_limit();
}

void set_thread_limit(int threads) {
  // threadpoolctl ends a limit by setting the number that it first read, which must not then stick.
  chosen_limit = threads == default_limit() ? 0 : std::min(threads, kMaxThreads);
}

}  // namespace sfc

int sfc_blas_get_num_threads() { return sfc::thread_limit(); }
void sfc_blas_set_num_threads(int threads) { sfc::set_thread_limit(threads); }
