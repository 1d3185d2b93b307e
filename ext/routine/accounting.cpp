#include "routine/accounting.hpp"

#include <cinttypes>
#include <cstdio>

#include "engine/record.hpp"
#include "engine/settings.hpp"
#include "engine/stats.hpp"

namespace sfc {

Accounting::Accounting()
    : logs_(settings().verbose || is_recording()),
      start_(logs_ ? Clock::now() : Clock::time_point()) {}

void Accounting::finish(const char* routine, Sizes sizes, const Context& context, Path path) const {
  ++call_counter(context.family(), path);
  if (!logs_) return;
  const double seconds = seconds_since(start_);
  char text[256];
  std::snprintf(text, sizeof text,
                "routine=%s m=%" PRId64 " n=%" PRId64 " sides=%" PRId64 " batch=%" PRId64
                " dtype=%s kernel=%s path=%s",
                routine, sizes.m, sizes.n, sizes.sides, sizes.batch, name_of(context.type()),
                context.family().name, name_of(path));
  if (is_recording()) record_call(text, seconds);
  if (settings().verbose)
    std::fprintf(stderr, "sfc_blas: %s threads=%d seconds=%.3g\n", text, context.threads(),
                 seconds);
}

}  // namespace sfc
