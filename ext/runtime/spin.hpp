// Waiting for something that another thread is about to do.
#pragma once

#include <sched.h>

#include <chrono>

namespace sfc {

inline void relax_cpu() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

// Returns whether `ready` came true within `patience`. After a while it yields between bursts,
// since the thread that it waits for, or another library's, may need this very core. Not at once:
// the system call takes as long as handing over a job.
template <class Ready>
bool spin_until(const Ready& ready, std::chrono::microseconds patience) {
  constexpr std::chrono::microseconds kBeforeYielding(30);
  if (ready()) return true;
  const auto start = std::chrono::steady_clock::now();
  for (;;) {
    for (int burst = 0; burst < 256; ++burst) {
      relax_cpu();
      if (ready()) return true;
    }
    const auto waited = std::chrono::steady_clock::now() - start;
    if (waited >= patience) return false;
    if (waited >= kBeforeYielding) sched_yield();
  }
}

// For work that another thread has in hand.
template <class Ready>
void wait_until(const Ready& ready) {
  while (!spin_until(ready, std::chrono::seconds(1))) {
  }
}

}  // namespace sfc
