// Timing the heavy LAPACK routines that stay with the host, so that the record can name them.
#pragma once

#include "runtime/elf.hpp"

namespace sfc::binding {

// Returns a function that calls the slot's target and, while the record is open, adds the time to
// it. Returns null once a few hundred routines have one.
void* watcher_of(const ImportSlot& slot);

}  // namespace sfc::binding
