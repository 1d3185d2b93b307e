#include "engine/engine.hpp"

#include <cinttypes>
#include <cstdio>

#include "engine/plan_cache.hpp"
#include "engine/record.hpp"
#include "engine/settings.hpp"
#include "engine/stats.hpp"
#include "plan/planner.hpp"
#include "run/mixed.hpp"
#include "run/stack.hpp"
#include "runtime/clock.hpp"
#include "runtime/thread_limit.hpp"
#include "tuning/exhaustive.hpp"

namespace sfc {
namespace {

Shape shape_to_plan(const Stack& stack, const Options& options) {
  const Product& product = stack.product();
  Shape shape = shape_of(product, stack.batch());
  // Accumulating in C applies alpha and beta at other points, and so would round differently.
  if (options.reproducible && (product.alpha != 1.0 || product.beta != 0.0))
    shape.c_can_accumulate = false;
  return shape;
}

const char* name_of_right(const Shape& shape) {
  if (!shape.is_quantized()) return name_of(shape.b.type);
  return shape.b.layout.bits == 8 ? "qint8" : "qint4";
}

void log_product(const Shape& shape, const Plan* plan, double seconds) {
  const Plan shown = plan != nullptr ? *plan : Plan();
  char product[256];
  std::snprintf(product, sizeof product,
                "m=%" PRId64 " n=%" PRId64 " k=%" PRId64 " batch=%" PRId64
                " a=%s b=%s c=%s layout=%s order=%c kernel=%s path=%s",
                shape.m, shape.n, shape.k, shape.batch, name_of(shape.a.type), name_of_right(shape),
                name_of(shape.c_type), layout_of(shape).c_str(), is_row_major(shape) ? 'C' : 'F',
                plan != nullptr ? plan->family->name : "none",
                plan != nullptr ? name_of(plan->path) : "none");
  if (is_recording()) record_call(product, seconds);
  if (!settings().verbose) return;
  std::fprintf(stderr,
               "sfc_blas: %s threads=%d k_layers=%" PRId64 " k_block_factor=%" PRId64
               " seconds=%.3g\n",
               product, shown.threads, shown.k_layers, shown.k_block_factor, seconds);
}

void multiply_as_given(const Product& product, const Batch& batch, const Options& options,
                       Interrupt::Check check) {
  const bool logs = settings().verbose || is_recording();
  const auto start = logs ? Clock::now() : Clock::time_point();
  Stack stack(product, batch, options.reproducible);
  const Shape shape = shape_to_plan(stack, options);
  const bool is_empty = shape.m == 0 || shape.n == 0 || shape.batch == 0;
  Interrupt interrupt(check);
  if (is_empty || shape.k == 0 || product.alpha == 0.0) {
    if (!is_empty) stack.run_without_product(interrupt);
    count_call(nullptr);
    if (logs) log_product(shape, nullptr, seconds_since(start));
    return;
  }
  Plan plan = plan_for(shape, options);
  if (plan.source == KnobSource::unmeasured)
    plan = measured_plan(stack.product(), {shape, resolved_options(shape, options)}, interrupt);
  stack.run(plan, interrupt);
  count_call(&plan);
  if (stack.packed_common_operand()) count_common_operand();
  if (logs) log_product(shape, &plan, seconds_since(start));
}

}  // namespace

void multiply(const Product& product, const Batch& batch, const Options& options,
              Interrupt::Check check) {
  // Reproducible bits must not depend on the sizes or the layout.
  if (!is_mixed(product) || options.reproducible)
    return multiply_as_given(product, batch, options, check);
  Scratch room;
  multiply_as_given(unmixed(product, batch, room), batch, options, check);
}

void multiply_as_step(const Product& product, const Options& options, Interrupt& interrupt) {
  if (product.m == 0 || product.n == 0) return;
  Stack stack(product, {}, options.reproducible);
  if (product.k == 0 || product.alpha == 0.0) return stack.run_without_product(interrupt);
  stack.run(plan_for(shape_to_plan(stack, options), options), interrupt);
}

Plan plan_of(const Product& product, const Batch& batch, const Options& options) {
  forget_affinity();
  return plan_for(shape_to_plan(Stack(product, batch, options.reproducible), options), options);
}

WeightLayout layout_for_weights(Type type, Index n, const Options& options) {
  Options resolved = options;
  resolved.preferred_kernel = settings().kernel;
  const Kernel& kernel = kernel_for_weights(type, n, resolved, host_cpu());
  return {{type, kernel.nr() / lines_in(type, kernel.b.type), kernel.b.group}, kernel.depth_step};
}

std::unique_ptr<PackedMatrix> pack_right(const Matrix& b, Index k, Index n, const Options& options,
                                         Interrupt::Check check) {
  const auto [layout, depth_step] = layout_for_weights(b.type, n, options);
  const int threads = options.threads > 0 ? options.threads : thread_limit();
  Interrupt interrupt(check);
  return std::make_unique<PackedMatrix>(Operand(b.transposed(), n, k), layout, depth_step,
                                        Team{threads, interrupt});
}

void unpack_right(const PackedMatrix& packed, Index k, Index n, const Matrix& to) {
  if (k > 0 && n > 0) packed.micro_panels().fetch({0, n}, {0, k}, to.transposed());
}

}  // namespace sfc
