// Work for several threads, all of which use the floating-point mode of the calling thread.
#pragma once

#include <atomic>

#include "core/float_state.hpp"
#include "runtime/thread_locals.hpp"

namespace sfc {

class Job {
 public:
  // `work(thread)` must not throw. Any one of its calls must be able to finish all of the work,
  // since the other threads may never arrive.
  template <class Work>
  Job(const Work& work, bool is_brief)
      : work_(&work),
        call_([](const void* erased, int thread) { (*static_cast<const Work*>(erased))(thread); }),
        is_brief_(is_brief) {}

  // Too short to repay waking a thread that sleeps.
  bool is_brief() const { return is_brief_; }

  // Thread 0 is the caller. Any other gets its own floating-point state back afterwards.
  void run(int thread) {
    if (thread == 0) return call_(work_, 0);
    if (!secure_thread_locals()) return;
    const FloatState own = float_state();
    set_float_state(callers_state_);
    call_(work_, thread);
    if (const int flags = raised_float_errors()) raised_ |= flags;
    set_float_state(own);
  }

  // Once all threads have run, raises on the caller the exception flags that the others raised.
  void collect_flags() const {
    if (raised_ != 0) raise_float_errors(raised_);
  }

 private:
  const void* work_;
  void (*call_)(const void*, int);
  bool is_brief_;
  FloatState callers_state_ = float_state();
  std::atomic<int> raised_{0};
};

}  // namespace sfc
