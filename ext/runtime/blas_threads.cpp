#include "runtime/blas_threads.hpp"

#include <dlfcn.h>
#include <pthread.h>

#include <cstdlib>
#include <ctime>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "runtime/guest_job.hpp"

namespace sfc {
namespace {

struct OpenBlas {
  // Calls `function(argument + i * stride)` for each thread, the first being the caller.
  int (*launch)(int threads, void (*function)(void*), void* argument, int stride) = nullptr;
  const int* thread_count = nullptr;
  std::optional<clockid_t> worker_clock;  // the CPU time of its first worker
};

// Held during a job. OpenBLAS ends its threads at `fork` and exit, and can hang if they are busy.
std::mutex loan;
OpenBlas open_blas;
thread_local bool may_borrow = false;

bool worker_spins() {
  timespec before{};
  timespec after{};
  // With no clock, as after `fork`, one job on those threads finds it.
  return !open_blas.worker_clock || clock_gettime(*open_blas.worker_clock, &before) != 0 ||
         clock_gettime(*open_blas.worker_clock, &after) != 0 || before.tv_nsec != after.tv_nsec;
}

struct Seat {
  GuestJob* job;
  int number;
};

void take_seat(void* argument) {
  const Seat& seat = *static_cast<Seat*>(argument);
  if (clockid_t clock{}; seat.number == 1 && pthread_getcpuclockid(pthread_self(), &clock) == 0)
    open_blas.worker_clock = clock;
  seat.job->run(seat.number);
}

bool borrow(int threads, Job job) {
  const std::unique_lock lock(loan, std::try_to_lock);
  if (!lock || open_blas.launch == nullptr || threads > *open_blas.thread_count || !worker_spins())
    return false;
  GuestJob guest(job);
  std::vector<Seat> seats(threads);
  for (int number = 0; number < threads; ++number) seats[number] = {&guest, number};
  open_blas.launch(threads, take_seat, seats.data(), sizeof(Seat));
  guest.finish();
  return true;
}

void stop_borrowing() {
  const std::lock_guard lock(loan);
  open_blas.launch = nullptr;
}

}  // namespace

void find_blas_threads(const void* symbol) {
  Dl_info info{};
  void* library =
      dladdr(symbol, &info) != 0 ? dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : nullptr;
  if (library == nullptr) return;
  const OpenBlas found{
      reinterpret_cast<decltype(OpenBlas::launch)>(dlsym(library, "gotoblas_pthread")),
      static_cast<const int*>(dlsym(library, "blas_cpu_number")),
      {}};
  if (found.launch == nullptr || found.thread_count == nullptr) return;

  // Registered after OpenBLAS's handlers, these run before them.
  const auto unlock = [] { loan.unlock(); };
  if (pthread_atfork([] { loan.lock(); }, unlock, unlock) != 0 || std::atexit(stop_borrowing) != 0)
    return;
  {
    const std::lock_guard lock(loan);
    open_blas = found;
  }
  borrow(2, {[](void* /*context*/, int /*thread*/) {}, nullptr});  // to find the clock
}

bool allow_blas_threads(bool allow) { return std::exchange(may_borrow, allow); }

bool run_on_blas_threads(int threads, Job job) { return may_borrow && borrow(threads, job); }

}  // namespace sfc
