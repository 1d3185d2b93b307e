// Timing the heavy LAPACK routines that stay with the host, so that the record can name them.
#pragma once

#include <string_view>

namespace sfc::binding {

// Returns a function that calls the routine and, while the record is open, adds the time to
// it. Returns null once a few hundred routines have one.
void* watcher_of(void* routine, std::string_view name);

}  // namespace sfc::binding
