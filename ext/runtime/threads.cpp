#include "runtime/threads.hpp"

#include <cstdlib>
#include <new>
#include <utility>

#include "runtime/openblas.hpp"
#include "runtime/openmp.hpp"
#include "runtime/pool.hpp"
#include "runtime/rehearsal.hpp"

namespace sfc {
namespace {

thread_local Host preferred_host = Host::none;

// glibc returns freed memory to the system above a threshold, which rises to the largest block that
// has been freed. While it is low, every result in a loop takes its page faults again. OpenBLAS's
// threaded products happen to raise it by freeing a large block, so we do the same.
void keep_freed_pages() {
  constexpr std::size_t kBlockBytes = std::size_t{4} << 20;
  static std::atomic<bool> is_done{false};
  if (is_done.load(std::memory_order_relaxed) || is_done.exchange(true)) return;
  void* volatile block = std::malloc(kBlockBytes);
  std::free(block);
}

}  // namespace

Host prefer_host(Host host) { return std::exchange(preferred_host, host); }

void run_on_threads(int threads, Job& job, Interrupt& interrupt) {
  if (Rehearsal* rehearsal = Rehearsal::current()) return rehearsal->run(threads, job);
  keep_freed_pages();
  try {
    const Host host = threads > 1 ? preferred_host : Host::none;
    const bool hosted = (host == Host::openmp && run_on_openmp(threads, job)) ||
                        (host == Host::openblas && run_on_openblas(threads, job));
    if (!hosted) run_on_pool(threads, job, interrupt);
  } catch (const std::bad_alloc&) {  // before the job began
    job.run(0);
  }
  job.collect_flags();
}

}  // namespace sfc
