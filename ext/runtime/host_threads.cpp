#include "runtime/host_threads.hpp"

#include <dlfcn.h>
#include <pthread.h>

#include <sstream>
#include <utility>

#include "runtime/guest_job.hpp"
#include "runtime/once.hpp"
#include "runtime/system_files.hpp"

namespace sfc {
namespace {

// The entry points of libgomp, which LLVM's and Intel's runtimes export as well.
struct OpenMp {
  void (*parallel)(void (*body)(void*), void* context, unsigned threads, unsigned flags) = nullptr;
  int (*thread_number)() = nullptr;
};

// Linux knows of a fork that came before this library was loaded: see "flags" in proc_pid_stat(5).
bool was_forked_without_exec() {
  constexpr unsigned kForkedWithoutExec = 0x40;
  const std::string line = read_line("/proc/self/stat");
  std::istringstream fields(line.substr(line.rfind(')') + 1));
  std::string skipped;
  for (int field = 3; field < 9; ++field) fields >> skipped;
  unsigned flags = 0;
  fields >> flags;
  return (flags & kForkedWithoutExec) != 0;
}

OpenMp find_runtime() {
  if (was_forked_without_exec()) return {};
  return {reinterpret_cast<decltype(OpenMp::parallel)>(dlsym(RTLD_DEFAULT, "GOMP_parallel")),
          reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "omp_get_thread_num"))};
}

Once<OpenMp> the_runtime;
bool is_forked_child = false;
thread_local bool is_preferred = false;

[[maybe_unused]] const int kNoticeForks =
    pthread_atfork(nullptr, nullptr, [] { is_forked_child = true; });

struct Meeting {
  const OpenMp& runtime;
  int threads;
  GuestJob job;
};

void take_part(void* context) {
  Meeting& meeting = *static_cast<Meeting*>(context);
  const int number = meeting.runtime.thread_number();
  if (number < meeting.threads) meeting.job.run(number);
}

}  // namespace

bool prefer_host_threads(bool prefer) { return std::exchange(is_preferred, prefer); }

bool run_on_host_threads(int threads, Job job) {
  if (!is_preferred || is_forked_child) return false;
  const OpenMp& runtime = the_runtime.get(find_runtime);
  if (runtime.parallel == nullptr || runtime.thread_number == nullptr) return false;
  Meeting meeting{runtime, threads, GuestJob(job)};
  // Always the whole team: libgomp ends the threads that a smaller one leaves out.
  runtime.parallel(take_part, &meeting, 0, 0);
  meeting.job.finish();
  return true;
}

}  // namespace sfc
