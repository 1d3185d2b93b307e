#include "routine/accounting.hpp"

#include <cinttypes>
#include <cstdio>

#include "engine/stats.hpp"

namespace sfc {

void Accounting::finish(const char* routine, Sizes sizes, const Context& context, Path path) const {
  count_call(context.family(), path);
  if (!log_.is_on()) return;
  const double seconds = log_.seconds();
  char text[256];
  std::snprintf(text, sizeof text,
                "routine=%s m=%" PRId64 " n=%" PRId64 " sides=%" PRId64 " batch=%" PRId64
                " dtype=%s kernel=%s path=%s",
                routine, sizes.m, sizes.n, sizes.sides, sizes.batch, name_of(context.type()),
                context.family().name, name_of(path));
  char threads[32];
  std::snprintf(threads, sizeof threads, "threads=%d", context.threads());
  CallLog::write(text, threads, seconds);
}

void Accounting::finish(const Shape& product, const Plan& plan) const {
  count_call(*plan.family, plan.path);
  if (log_.is_on()) log_.write_product(product, &plan);
}

}  // namespace sfc
