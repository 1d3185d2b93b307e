// Process-wide state that survives `fork` and exit.
//
// A function-local static will not do: a child forked during its initialisation waits for it
// forever, and its destructor runs at exit while daemon threads still multiply.
#pragma once

#include <atomic>
#include <mutex>

namespace sfc {

// Guards rare changes to shared state. `fork` takes it, so a child never sees half a change.
// Never take the GIL while holding it.
std::recursive_mutex& state_mutex();

// A value made on first use and never destroyed.
template <class T>
class Once {
 public:
  template <class Make>
  T& get(const Make& make) {
    T* value = value_.load(std::memory_order_acquire);
    return value != nullptr ? *value : make_once(make);
  }

  // Lets a forked child abandon its parent's value.
  void forget() { value_.store(nullptr); }

 private:
  // Kept apart, so that `get` is small enough to be inlined.
  template <class Make>
  [[gnu::noinline, gnu::cold]] T& make_once(const Make& make) {
    const std::lock_guard lock(state_mutex());
    if (value_.load() == nullptr) value_.store(new T(make()));
    return *value_.load();
  }

  std::atomic<T*> value_{nullptr};
};

}  // namespace sfc
