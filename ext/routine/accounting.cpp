#include "routine/accounting.hpp"

#include <cinttypes>
#include <cstdio>

#include "engine/stats.hpp"

namespace sfc {

std::string describe_routine(const char* routine, Sizes sizes, Type type, const Family& family,
                             Path path) {
  char text[256];
  std::snprintf(text, sizeof text,
                "routine=%s m=%" PRId64 " n=%" PRId64 " sides=%" PRId64 " batch=%" PRId64
                " dtype=%s kernel=%s path=%s",
                routine, sizes.m, sizes.n, sizes.sides, sizes.batch, name_of(type), family.name,
                name_of(path));
  return text;
}

void Accounting::finish(const char* routine, Sizes sizes, Type type, const Family& family,
                        Path path, int threads) const {
  count_call(family, path);
  if (!log_.is_on()) return;
  const double seconds = log_.seconds();
  const std::string text = describe_routine(routine, sizes, type, family, path);
  char details[32];
  std::snprintf(details, sizeof details, "threads=%d", threads);
  CallLog::write(text.c_str(), details, seconds);
}

void Accounting::finish(const Shape& product, const Plan& plan) const {
  count_call(*plan.family, plan.path);
  if (log_.is_on()) log_.write_product(product, &plan);
}

}  // namespace sfc
