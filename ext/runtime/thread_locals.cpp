#include "runtime/thread_locals.hpp"

#include <pthread.h>

#include <cstdlib>
#include <exception>

#include "runtime/once.hpp"

namespace sfc {
namespace {

// Ours take 90 KiB, and `malloc` may ask the system for 128 KiB more than it needs.
constexpr std::size_t kRoomForThreadLocals = std::size_t{256} << 10;

pthread_key_t is_secured;
const bool kHasKey = pthread_key_create(&is_secured, nullptr) == 0;

thread_local char any_thread_local;

}  // namespace

bool secure_thread_locals() {
  if (!kHasKey || pthread_getspecific(is_secured) != nullptr) return true;
  // The lock keeps scratch and our other threads from taking the memory that this frees.
  const std::lock_guard lock(state_mutex());
  void* volatile room = std::malloc(kRoomForThreadLocals);
  if (room == nullptr) return false;
  std::free(room);
  // The C++ runtime has its own, which throwing std::bad_alloc needs.
  [[maybe_unused]] const volatile int exceptions = std::uncaught_exceptions();
  pthread_setspecific(is_secured, &any_thread_local);
  return true;
}

}  // namespace sfc
