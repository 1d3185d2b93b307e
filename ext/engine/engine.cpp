#include "engine/engine.hpp"

#include "engine/call_log.hpp"
#include "engine/direct.hpp"
#include "engine/plan_cache.hpp"
#include "engine/settings.hpp"
#include "engine/stats.hpp"
#include "operands/dequantized.hpp"
#include "operands/operand.hpp"
#include "plan/planner.hpp"
#include "run/mixed.hpp"
#include "run/stack.hpp"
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

// Returns the plan to follow. If the exhaustive search has not yet timed this shape, it does now.
Plan settled_plan(const Stack& stack, const Shape& shape, const Options& options,
                  Interrupt& interrupt) {
  Plan plan = plan_for(shape, options);
  if (plan.source == KnobSource::unmeasured)
    plan = measured_plan(stack.product(), {shape, resolved_options(shape, options)}, interrupt);
  return plan;
}

void multiply_as_given(const Product& product, const Batch& batch, const Options& options,
                       Interrupt::Check check) {
  const CallLog log;
  if (const Family* family = batch.rank == 0 ? multiply_directly(product, options) : nullptr) {
    count_call(*family, Path::small);
    if (!log.is_on()) return;
    Plan plan;
    plan.family = family;
    plan.path = Path::small;
    return log.write_product(shape_of(product, batch), &plan);
  }
  Stack stack(product, batch, options.reproducible);
  const Shape shape = shape_to_plan(stack, options);
  const bool is_empty = shape.m == 0 || shape.n == 0 || shape.batch == 0;
  Interrupt interrupt(check);
  if (is_empty || shape.k == 0 || product.alpha == 0.0) {
    if (!is_empty) stack.run_without_product(interrupt);
    count_empty_call();
    if (log.is_on()) log.write_product(shape, nullptr);
    return;
  }
  const Plan plan = settled_plan(stack, shape, options, interrupt);
  stack.run(plan, interrupt);
  count_call(*plan.family, plan.path);
  if (stack.packed_common_operand()) count_common_operand();
  if (log.is_on()) log.write_product(shape, &plan);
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
  if (product.m == 0 || product.n == 0 || multiply_directly(product, options) != nullptr) return;
  Stack stack(product, {}, options.reproducible);
  if (product.k == 0 || product.alpha == 0.0) return stack.run_without_product(interrupt);
  stack.run(settled_plan(stack, shape_to_plan(stack, options), options, interrupt), interrupt);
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
  return std::make_unique<PackedMatrix>(Operand{b.transposed(), n, k}, layout, depth_step,
                                        Team{threads, interrupt});
}

void unpack_right(const PackedMatrix& packed, Index k, Index n, const Matrix& to) {
  if (k == 0 || n == 0) return;
  const MicroPanels& weights = packed.micro_panels();
  if (weights.layout.bits != 0) return Dequantized(weights).fetch({0, k}, {0, n}, to);
  packed.fetch({0, n}, {0, k}, to.transposed());
}

}  // namespace sfc
