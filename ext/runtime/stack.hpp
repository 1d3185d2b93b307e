// Running on threads with a small stack. Kernels keep buffers of tens of KiB on theirs, and LIBXSMM
// needs more to generate code, while a Python thread may have 32 KiB in all.
#pragma once

#include <functional>
#include <new>

#include "runtime/thread_locals.hpp"

namespace sfc {

bool is_stack_short();

// Calls `work` on this thread but on a large stack, and passes on any exception and the
// floating-point flags.
void call_on_spare_stack(const std::function<void()>& work);

// Throws std::bad_alloc if the thread cannot get a large stack or its thread-local variables.
template <class Work>
void with_ample_stack(const Work& work) {
  if (!secure_thread_locals()) throw std::bad_alloc();
  is_stack_short() ? call_on_spare_stack(std::cref(work)) : work();
}

}  // namespace sfc
