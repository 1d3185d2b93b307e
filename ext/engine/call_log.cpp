#include "engine/call_log.hpp"

#include <cinttypes>
#include <cstdio>

#include "tuning/tuner.hpp"

namespace sfc {
namespace {

const char* name_of_right(const Shape& shape) {
  if (!shape.is_quantized()) return name_of(shape.b.type);
  return shape.b.layout.bits == 8 ? "qint8" : "qint4";
}

}  // namespace

void CallLog::write(const char* description, const char* details, double seconds) {
  if (is_recording()) record_call(description, seconds);
  if (settings().verbose)
    std::fprintf(stderr, "sfc_blas: %s %s seconds=%.3g\n", description, details, seconds);
}

std::string describe_product(const Shape& shape, const Family* family, Path path) {
  char product[256];
  std::snprintf(product, sizeof product,
                "m=%" PRId64 " n=%" PRId64 " k=%" PRId64 " batch=%" PRId64
                " a=%s b=%s c=%s layout=%s order=%c kernel=%s path=%s",
                shape.m, shape.n, shape.k, shape.batch, name_of(shape.a.type), name_of_right(shape),
                name_of(shape.c_type), layout_of(shape).c_str(), is_row_major(shape) ? 'C' : 'F',
                family != nullptr ? family->name : "none",
                family != nullptr ? name_of(path) : "none");
  return product;
}

void CallLog::write_product(const Shape& shape, const Plan* plan) const {
  const double elapsed = seconds();
  const Plan shown = plan != nullptr ? *plan : Plan();
  char knobs[96];
  std::snprintf(knobs, sizeof knobs, "threads=%d k_layers=%" PRId64 " k_block_factor=%" PRId64,
                shown.threads, shown.k_layers, shown.k_block_factor);
  write(describe_product(shape, shown.family, shown.path).c_str(), knobs, elapsed);
}

}  // namespace sfc
