#include "runtime/once.hpp"

#include <pthread.h>

#include <new>

namespace sfc {
namespace {

std::recursive_mutex mutex;

// The child's thread has a new identity, so it cannot unlock a recursive mutex: it makes another.
[[maybe_unused]] const int kForkHandlers = pthread_atfork(
    [] { mutex.lock(); }, [] { mutex.unlock(); }, [] { new (&mutex) std::recursive_mutex; });

}  // namespace

std::recursive_mutex& state_mutex() { return mutex; }

}  // namespace sfc
