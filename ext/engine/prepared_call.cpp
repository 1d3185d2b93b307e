#include "engine/prepared_call.hpp"

#include "engine/plan_cache.hpp"
#include "engine/record.hpp"
#include "engine/settings.hpp"
#include "engine/stats.hpp"
#include "operands/operand.hpp"
#include "plan/planner.hpp"
#include "run/small.hpp"

namespace sfc {

std::optional<PreparedCall> PreparedCall::prepare(const Product& product) {
  const bool is_plain = product.m > 0 && product.n > 0 && product.k > 0 && product.alpha != 0.0 &&
                        (product.beta == 0.0 || product.beta == 1.0);
  if (!is_plain || settings().verbose) return std::nullopt;
  // Such a product's plan depends neither on the thread limit nor on the tuning table.
  const Shape shape = shape_of(product, {});
  if (!is_tiny(shape)) return std::nullopt;
  const Plan plan = plan_for(shape, {});
  if (plan.path != Path::small || plan.a_packing != Packing::none ||
      plan.b_packing != Packing::none || !plan.accumulates_in_c)
    return std::nullopt;
  PreparedCall call;
  call.kernel_ = plan.kernel->multiply;
  call.tile_ = tile_in_place(plan.transposed ? product.transposed() : product, plan);
  call.transposed_ = plan.transposed;
  call.counter_ = &call_counter(*plan.family, plan.path);
  return call;
}

bool PreparedCall::run(const void* a, const void* b, void* c) {
  if (is_recording()) return false;
  tile_.a.data = transposed_ ? b : a;
  tile_.b.data = transposed_ ? a : b;
  tile_.accumulators = c;
  kernel_(tile_);
  ++*counter_;
  return true;
}

}  // namespace sfc
