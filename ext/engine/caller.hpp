// What the engine knows about the thread that calls it through BLAS's or LAPACK's interface. Those
// have no argument for it, and their caller may not be able to reach Python.
#pragma once

#include <pthread.h>

#include <atomic>

#include "core/product.hpp"

namespace sfc {

// Gives this thread's calls options, or with null takes them away. Throws std::bad_alloc.
void set_thread_options(const Options* options);
const Options& thread_options();

// How many threads have options. While none has, a tiny call need not look for its own.
extern std::atomic<int> threads_with_options;

// While one exists, its thread is running a fallback. The other library's own calls of BLAS and
// LAPACK then stay with that library.
class HandingBack {
 public:
  HandingBack();
  HandingBack(const HandingBack&) = delete;
  HandingBack& operator=(const HandingBack&) = delete;
  ~HandingBack();

 private:
  void* outer_;
};

bool is_handing_back();

// For tests and tuning: while this is off, no call is too small for the engine. Returns the old
// setting.
bool set_fallback_by_size(bool enabled);
bool falls_back_by_size();

}  // namespace sfc

// Returns the key whose value is not null while a thread is handing back, or null if there is no
// key. The C library reads it directly, which saves a tiny product a call into the engine.
extern "C" const pthread_key_t* sfc_blas_fallback_key();
