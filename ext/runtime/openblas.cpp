#include "runtime/openblas.hpp"

#include <pthread.h>

#include <algorithm>
#include <cstdlib>
#include <ctime>
#include <list>
#include <mutex>
#include <optional>
#include <sstream>
#include <utility>

#include "runtime/clock.hpp"
#include "runtime/libraries.hpp"
#include "runtime/once.hpp"
#include "runtime/system_files.hpp"

namespace sfc {
namespace {

// Checking whether the workers spin takes system calls, so the answer is reused for this long.
constexpr auto kLookPeriod = std::chrono::milliseconds(1);

// Workers that still spin this long after our last job must have run one of OpenBLAS's since.
constexpr auto kLongestSpin = std::chrono::milliseconds(250);

// `Lender` relies on four of OpenBLAS's private symbols, which are the same in 0.3.20 and 0.3.34.
constexpr int kOldestChecked = 20;
constexpr int kNewestChecked = 34;

// Returns an empty string unless the library is an OpenBLAS. Wheels add a prefix or a suffix to its
// symbols.
std::string version_of(const LoadedLibrary& library) {
  for (const char* name : {"openblas_get_config", "openblas_get_config64_",
                           "scipy_openblas_get_config", "scipy_openblas_get_config64_"}) {
    if (const auto configuration = library.exported<const char*()>(name)) {
      std::string version;
      std::istringstream(configuration()) >> version >> version;
      return version;
    }
  }
  return "";
}

bool is_checked(const std::string& version) {
  constexpr std::string_view kSeries = "0.3.";
  if (!version.starts_with(kSeries)) return false;
  const long release = std::strtol(version.c_str() + kSeries.size(), nullptr, 10);
  return kOldestChecked <= release && release <= kNewestChecked;
}

// Returns the `omp_in_parallel` that OpenBLAS asks, which is null if it has found none.
auto openmp_query_of(const LoadedLibrary& library) {
  const auto slots =
      library.slots([](const char* name) { return name == std::string_view("omp_in_parallel"); });
  return reinterpret_cast<int (*)()>(slots.empty() ? nullptr : slots[0].value);
}

class Lender {
 public:
  explicit Lender(const LoadedLibrary& library)
      : launch_(library.exported_or_hidden<Launch>("gotoblas_pthread")),
        thread_count_(library.exported_or_hidden<const int>("blas_cpu_number")),
        has_threads_(library.exported_or_hidden<const int>("blas_server_avail")),
        workers_(library.exported_or_hidden<const pthread_t>("blas_threads")),
        is_in_openmp_region_(openmp_query_of(library)) {}

  bool is_complete() const {
    return launch_ != nullptr && thread_count_ != nullptr && has_threads_ != nullptr;
  }

  // OpenBLAS ends its threads at `fork`, and starts new ones when it next needs them.
  bool has(int threads) const { return *has_threads_ != 0 && threads <= *thread_count_; }

  // OpenBLAS prints a warning whenever its threads are called from an OpenMP region.
  bool would_warn() const { return is_in_openmp_region_ != nullptr && is_in_openmp_region_() > 0; }

  bool is_spinning() {
    if (!has(2)) return false;
    if (workers_ != nullptr) watch(workers_[0]);
    timespec used{};
    // In a stripped library we learn which thread the worker is only by running a job on it.
    if (!clock_ || clock_gettime(*clock_, &used) != 0) return true;
    if (std::exchange(used_nanoseconds_, used.tv_nsec) == used.tv_nsec) return false;
    // A running thread's CPU time advances between two readings. If it does not, the thread may be
    // waiting for a core, which only /proc can tell.
    if (clock_gettime(*clock_, &used) == 0 &&
        std::exchange(used_nanoseconds_, used.tv_nsec) != used.tv_nsec)
      return true;
    const int thread_id = ~*clock_ >> 3;  // as Linux numbers the clocks
    return status_field("self/task/" + std::to_string(thread_id), 3) == "R";
  }

  Clock::time_point last_lent() const { return last_lent_; }

  void run(int threads, Job& job) {
    Visit visit{*this, job, threads, pthread_self()};
    launch_(threads, &take_part, &visit, 0);
    if (!visit.has_caller_run) job.run(0);
    last_lent_ = Clock::now();
  }

 private:
  // Calls `function(argument + i * stride)` for each i below `threads`, and waits. If the program
  // has set OpenBLAS's threads callback, the calls may run on any threads, so nothing here assumes
  // which.
  using Launch = int(int threads, void (*function)(void*), void* argument, int stride);

  struct Visit {
    Lender& lender;
    Job& job;
    int threads;
    pthread_t caller;
    bool has_caller_run = false;
    std::atomic<int> arrivals{0};
  };

  static void take_part(void* argument) {
    Visit& visit = *static_cast<Visit*>(argument);
    if (pthread_equal(pthread_self(), visit.caller) != 0) {
      if (!std::exchange(visit.has_caller_run, true)) visit.job.run(0);
      return;
    }
    const int number = ++visit.arrivals;
    if (number == 1) visit.lender.watch(pthread_self());
    if (number < visit.threads) visit.job.run(number);
  }

  void watch(pthread_t worker) {
    if (clockid_t clock{}; pthread_getcpuclockid(worker, &clock) == 0) clock_ = clock;
  }

  Launch* launch_;
  const int* thread_count_;
  const int* has_threads_;
  const pthread_t* workers_;
  int (*is_in_openmp_region_)();
  std::optional<clockid_t> clock_;  // the CPU time of one worker, which stands for all
  long used_nanoseconds_ = 0;
  Clock::time_point last_lent_;
};

// Returns an empty string if we may borrow the library's threads.
std::string why_not_lender(const LoadedLibrary& library) {
  if (read_variable("SFC_BLAS_BORROW_THREADS") == "0") return "SFC_BLAS_BORROW_THREADS is 0";
  if (!is_checked(version_of(library))) return "this version has not been checked";
  return Lender(library).is_complete() ? "" : "this build has no threads to lend";
}

// Held during a job. OpenBLAS ends its threads at `fork` and exit, and can hang if they are busy.
std::mutex loan;

// `loan` guards this.
struct Lenders {
  std::vector<LoadedLibrary> examined;
  std::uint64_t loads = 0;
  std::list<Lender> all;
  Lender* chosen = nullptr;
  Clock::time_point next_look;
};

Lenders& lenders() {
  static Once<Lenders> once;
  return once.get([] { return Lenders(); });
}

// Fork and exit handlers run before those registered earlier, so we register ours again after each
// OpenBLAS that we find.
bool stop_before_openblas_does() {
  thread_local int handlers_run = 0;
  const auto hold = [] {
    if (handlers_run++ == 0) loan.lock();
  };
  const auto release = [] {
    if (--handlers_run == 0) loan.unlock();
  };
  const auto close = [] {
    const std::lock_guard lock(loan);
    lenders().chosen = nullptr;
    lenders().next_look = Clock::time_point::max();
  };
  return pthread_atfork(hold, release, release) == 0 && std::atexit(close) == 0;
}

// This releases `loan` for a while, since `fork` waits for it while holding locks that this needs.
void find_new_lenders(std::unique_lock<std::mutex>& lock) {
  const std::uint64_t loads = LoadedLibrary::loads();
  if (std::exchange(lenders().loads, loads) == loads) return;
  lock.unlock();
  const std::vector<LoadedLibrary> libraries = LoadedLibrary::matching("openblas");
  lock.lock();
  for (const LoadedLibrary& library : libraries) {
    if (std::ranges::count(lenders().examined, library) > 0) continue;
    lenders().examined.push_back(library);
    lock.unlock();
    const Lender lender(library);
    const bool is_usable = why_not_lender(library).empty() && stop_before_openblas_does();
    lock.lock();
    if (is_usable) lenders().all.push_back(lender);
  }
}

// Our own jobs keep workers spinning, so prefer a library whose workers spin for another reason.
Lender* choose_lender(Clock::time_point now) {
  for (Lender& lender : lenders().all) {
    if (now - lender.last_lent() > kLongestSpin && lender.is_spinning()) return &lender;
  }
  const auto latest = std::ranges::max_element(lenders().all, {}, &Lender::last_lent);
  if (latest == lenders().all.end()) return nullptr;
  return now - latest->last_lent() < kLookPeriod || latest->is_spinning() ? &*latest : nullptr;
}

// `fork` must not copy `loan` while it is held, even before any OpenBLAS is found.
[[maybe_unused]] const bool kGuardsLoan = stop_before_openblas_does();

}  // namespace

std::vector<OpenBlas> loaded_openblas() {
  std::vector<OpenBlas> found;
  for (const LoadedLibrary& library : LoadedLibrary::matching("openblas")) {
    if (std::string version = version_of(library); !version.empty())
      found.push_back({std::move(version), why_not_lender(library)});
  }
  return found;
}

bool run_on_openblas(int threads, Job& job) {
  std::unique_lock lock(loan, std::try_to_lock);
  if (!lock) return false;
  Lenders& state = lenders();
  if (Clock::now() >= state.next_look) find_new_lenders(lock);
  if (const auto now = Clock::now(); now >= state.next_look) {  // unless exit has begun meanwhile
    state.next_look = now + kLookPeriod;
    state.chosen = choose_lender(now);
  }
  if (state.chosen == nullptr || !state.chosen->has(threads) || state.chosen->would_warn())
    return false;
  state.chosen->run(threads, job);
  return true;
}

}  // namespace sfc
