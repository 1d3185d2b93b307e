#include "runtime/openmp.hpp"

#include <dlfcn.h>
#include <pthread.h>

#include <algorithm>
#include <array>

#include "runtime/clock.hpp"
#include "runtime/libraries.hpp"
#include "runtime/once.hpp"
#include "runtime/system_files.hpp"

namespace sfc {
namespace {

// The entry points of libgomp, which LLVM's and Intel's runtimes export as well.
struct OpenMp {
  void (*parallel)(void (*body)(void*), void* context, unsigned threads, unsigned flags) = nullptr;
  int (*thread_number)() = nullptr;
};

// Detects a fork that happened before this library was loaded; see "flags" in proc_pid_stat(5).
bool was_forked_without_exec() {
  constexpr unsigned kForkedWithoutExec = 0x40;
  return (std::strtoul(status_field("self", 9).c_str(), nullptr, 10) & kForkedWithoutExec) != 0;
}

OpenMp find_runtime() {
  if (was_forked_without_exec()) return {};
  return {reinterpret_cast<decltype(OpenMp::parallel)>(dlsym(RTLD_DEFAULT, "GOMP_parallel")),
          reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "omp_get_thread_num"))};
}

Once<OpenMp> the_runtime;
bool is_forked_child = false;

[[maybe_unused]] const int kNoticeForks =
    pthread_atfork(nullptr, nullptr, [] { is_forked_child = true; });

struct ParallelRegion {
  const OpenMp& runtime;
  int threads;
  Job& job;
};

void run_in_region(void* context) {
  ParallelRegion& region = *static_cast<ParallelRegion*>(context);
  const int number = region.runtime.thread_number();
  if (number < region.threads) region.job.run(number);
}

struct Binding {
  cpu_set_t mask{};
  cpu_set_t all_places{};
  int (*is_in_parallel_region)() = nullptr;  // null if no runtime gave the thread this mask
};

// Querying LLVM's runtime starts it, so we ask only if one of these variables is set.
bool may_bind() {
  return std::ranges::any_of(
      std::initializer_list<const char*>{"OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY",
                                         "KMP_AFFINITY"},
      [](const char* name) { return std::getenv(name) != nullptr; });
}

// Finds the runtime that bound this thread. Wheels bring their own runtimes, and only the first one
// to load saw all the CPUs.
Binding find_binding(const cpu_set_t& mask) {
  Binding binding{mask, mask};
  if (!may_bind()) return binding;
  for (const LoadedLibrary& library : LoadedLibrary::matching("omp")) {
    const auto place_count = library.exported<int()>("omp_get_num_places");
    const auto size_of_place = library.exported<int(int)>("omp_get_place_num_procs");
    const auto list_place = library.exported<void(int, int*)>("omp_get_place_proc_ids");
    if (place_count == nullptr || size_of_place == nullptr || list_place == nullptr) continue;
    cpu_set_t places{};
    for (int place = 0; place < place_count(); ++place) {
      std::vector<int> cpus(size_of_place(place));
      list_place(place, cpus.data());
      for (const int cpu : cpus) CPU_SET(cpu, &places);
      if (place == 0 && !CPU_EQUAL(&places, &mask)) break;
      if (place > 0) binding = {mask, places, library.exported<int()>("omp_in_parallel")};
    }
  }
  return binding;
}

// One for each runtime, since wheels bring their own. Each is positive within a region.
std::array<std::atomic<int (*)()>, 8> region_queries;

void find_region_queries() {
  static std::atomic<std::uint64_t> known_loads;
  const std::uint64_t loads = LoadedLibrary::loads();
  if (known_loads == loads) return;
  const auto runtimes = LoadedLibrary::where([](const ElfTables& library) {
    const std::string_view name = library.soname();
    return name.starts_with("libgomp") || name.starts_with("libomp") || name.starts_with("libiomp");
  });
  for (std::size_t i = 0; i < std::min(runtimes.size(), region_queries.size()); ++i) {
    // Any other question would start LLVM's runtime. This one misses the first thread of a team.
    const bool is_llvm = runtimes[i].exported<void>("__kmpc_fork_call") != nullptr;
    region_queries[i] =
        runtimes[i].exported<int()>(is_llvm ? "omp_get_thread_num" : "omp_in_parallel");
  }
  known_loads = loads;
}

}  // namespace

bool run_on_openmp(int threads, Job& job) {
  if (is_forked_child) return false;
  const OpenMp& runtime = the_runtime.get(find_runtime);
  if (runtime.parallel == nullptr || runtime.thread_number == nullptr) return false;
  ParallelRegion region{runtime, threads, job};
  // Always ask for the whole team, since libgomp ends the threads that a smaller team leaves out.
  runtime.parallel(run_in_region, &region, 0, 0);
  return true;
}

bool is_in_openmp_region() {
  // Looking takes the loader's lock, for which the threads of a team would queue.
  constexpr auto kLookPeriod = std::chrono::milliseconds(1);
  static std::atomic<Clock::time_point> next_look;
  if (const auto now = Clock::now(); now >= next_look.load()) {
    find_region_queries();
    next_look = now + kLookPeriod;
  }
  return std::ranges::any_of(region_queries,
                             [](int (*query)()) { return query != nullptr && query() > 0; });
}

void undo_openmp_binding(cpu_set_t& mask) {
  thread_local Binding binding;
  if (!CPU_EQUAL(&binding.mask, &mask)) binding = find_binding(mask);
  if (binding.is_in_parallel_region != nullptr && binding.is_in_parallel_region() == 0)
    mask = binding.all_places;
}

}  // namespace sfc
