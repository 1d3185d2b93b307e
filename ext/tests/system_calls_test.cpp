// Counts the system calls of a thread that multiplies, through a seccomp filter on that thread.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "engine/engine.hpp"
#include "runtime/pool.hpp"
#include "runtime/thread_limit.hpp"
#include "tests/check.hpp"

namespace sfc::test {
namespace {

// Returns a file that is told of each call of this thread, or -1. Four calls are left out, since
// the machine's load decides how often they come. A thread that has long waited yields its core,
// and then sleeps on a futex or for a fixed time. After a pause, it reads its affinity again.
int watch_this_thread() {
  sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 3, 0),
                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clock_nanosleep, 2, 0),
                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sched_getaffinity, 1, 0),
                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sched_yield, 0, 1),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF)};
  const sock_fprog filter{std::size(rules), rules};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  return static_cast<int>(
      syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &filter));
}

// Runs `work(calls)` on a new thread. Returns false if this Linux, or an emulator, cannot count.
template <class Work>
bool count_system_calls(const Work& work) {
  constexpr int kNotYet = -2;
  std::atomic<int> listener{kNotYet};
  std::atomic<Index> calls{0};
  std::thread watched([&] {
    listener = watch_this_thread();
    if (listener >= 0) work(calls);
  });
  while (listener == kNotYet) std::this_thread::yield();
  // It hangs up once the thread has ended.
  for (pollfd file{listener, POLLIN, 0};
       listener >= 0 && poll(&file, 1, -1) > 0 && (file.revents & POLLIN) != 0;) {
    seccomp_notif call{};
    if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) continue;
    ++calls;
    seccomp_notif_resp answer{call.id, 0, 0, SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
  }
  watched.join();
  return listener >= 0 && close(listener) == 0;
}

SFC_TEST(warm_products_make_no_system_call_except_to_wait) {
  constexpr Index kSize = 96;
  constexpr Index kSeries = 100;
  std::vector<float> a(kSize * kSize, 1);
  std::vector<float> b = a;
  std::vector<float> c = a;
  const auto view = [](std::vector<float>& values) {
    return Matrix{reinterpret_cast<char*>(values.data()), 4 * kSize, 4, Type::f32};
  };
  const auto run = [&] {
    multiply({kSize, kSize, kSize, view(a), view(b), view(c), {}}, {},
             {.threads = 2, .k_layers = 2, .k_block_factor = 2, .use_all_threads = true});
  };
  run();  // so that the worker does not inherit the filter
  bool sees_calls = false;
  Index others = 0;
  Index jobs = 0;
  const auto run_series = [&](const std::atomic<Index>& calls) {
    run();  // This thread's first product sets up its own state.
    const Index at_start = calls;
    sees_calls = getppid() >= 0 && calls == at_start + 1;
    const Index jobs_before = jobs_on_pool();
    for (Index product = 0; product < kSeries; ++product) run();
    others = calls - at_start - 1;
    jobs = jobs_on_pool() - jobs_before;
  };
  if (effort <= 1) throw Skipped{"sanitizers and emulators make system calls of their own"};
  if (available_cpus() <= 1) throw Skipped{"it needs two CPUs"};
  if (!count_system_calls(run_series)) throw Skipped{"this Linux cannot count system calls"};
  SFC_CHECK(sees_calls);
  SFC_CHECK(others == 0);
  SFC_CHECK(jobs == kSeries);
}

}  // namespace
}  // namespace sfc::test
