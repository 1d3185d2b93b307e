// Thread-local variables when memory has run out.
//
// A library that was loaded with `dlopen` gets them from `malloc` when a thread first uses one, and
// glibc ends the process if that fails. It can, since a new thread may reuse an old one's stack, as
// in a forked child, and so start without any memory to spare.
#pragma once

namespace sfc {

// Makes sure that this thread has them, or returns false. It uses none itself.
bool secure_thread_locals();

}  // namespace sfc
