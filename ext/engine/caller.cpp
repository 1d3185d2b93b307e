#include "engine/caller.hpp"

#include <new>
#include <optional>

#include "kernels/families.hpp"
#include "runtime/thread_locals.hpp"

namespace sfc {
namespace {

thread_local std::optional<Options> own_options;

// A thread-local variable would have to be allocated, and a fallback may be for lack of memory.
pthread_key_t innermost_fallback;
const bool kHasFallbackKey = pthread_key_create(&innermost_fallback, nullptr) == 0;

void* innermost() { return kHasFallbackKey ? pthread_getspecific(innermost_fallback) : nullptr; }

void set_innermost(void* fallback) {
  if (kHasFallbackKey) pthread_setspecific(innermost_fallback, fallback);
}

std::atomic<bool> fallback_by_size{true};

}  // namespace

std::atomic<int> threads_with_options{0};

void set_thread_options(const Options* options) {
  if (!secure_thread_locals()) throw std::bad_alloc();
  threads_with_options += (options != nullptr ? 1 : 0) - (own_options ? 1 : 0);
  own_options.reset();
  if (options == nullptr) return;
  own_options = *options;
  // The caller may be in the middle of an algorithm that counts on full precision, and it cannot be
  // told that a kernel lacks its type.
  own_options->bfloat16_precision = false;
  if (options->kernel != nullptr && !options->kernel->has_leaves()) own_options->kernel = nullptr;
}

const Options& thread_options() {
  static constexpr Options kDefaults;
  return threads_with_options > 0 && own_options ? *own_options : kDefaults;
}

HandingBack::HandingBack() : outer_(innermost()) { set_innermost(this); }
HandingBack::~HandingBack() { set_innermost(outer_); }
bool is_handing_back() { return innermost() != nullptr; }

bool set_fallback_by_size(bool enabled) { return fallback_by_size.exchange(enabled); }
bool falls_back_by_size() { return fallback_by_size.load(std::memory_order_relaxed); }

}  // namespace sfc

const pthread_key_t* sfc_blas_fallback_key() {
  return sfc::kHasFallbackKey ? &sfc::innermost_fallback : nullptr;
}
