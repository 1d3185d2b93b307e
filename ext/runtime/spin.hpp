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

// Returns whether `ready` came true within `patience`. It yields between bursts, since the thread
// that it waits for, or another library's, may need this very core.
template <class Ready>
bool spin_until(const Ready& ready, std::chrono::microseconds patience) {
  if (ready()) return true;
  const auto deadline = std::chrono::steady_clock::now() + patience;
  do {
    for (int burst = 0; burst < 128; ++burst) {
      relax_cpu();
      if (ready()) return true;
    }
    sched_yield();
  } while (std::chrono::steady_clock::now() < deadline);
  return false;
}

}  // namespace sfc
