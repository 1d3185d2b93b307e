// A job on another library's threads, whose floating-point state it leaves as it was.
#pragma once

#include <atomic>
#include <cfenv>

#include "runtime/pool.hpp"

namespace sfc {

class GuestJob {
 public:
  explicit GuestJob(Job job) : job_(job) { std::fegetenv(&callers_mode_); }

  void run(int thread) {
    std::fenv_t hosts_mode;
    std::fegetenv(&hosts_mode);
    std::fesetenv(&callers_mode_);
    job_.function(job_.context, thread);
    float_flags_ |= std::fetestexcept(kReportedFloatFlags);
    std::fesetenv(&hosts_mode);
  }

  // On the caller, once every thread has run.
  void finish() const { adopt_float_flags(float_flags_); }

 private:
  Job job_;
  std::fenv_t callers_mode_{};
  std::atomic<int> float_flags_{0};
};

}  // namespace sfc
