#include "plan/formulations.hpp"

#include <algorithm>

#include "plan/fixed_order.hpp"

namespace sfc {
namespace {

using Orientation = Formulation::Orientation;
using Cycles = double (*)(const Shape&, const PlanContext&);

Orientation transposed_if(bool condition) {
  return condition ? Orientation::transposed : Orientation::as_given;
}

double either_way(Cycles cycles, const Shape& shape, const PlanContext& context) {
  return std::min(cycles(shape, context), cycles(shape.transposed(), context));
}

Orientation cheaper_orientation(Cycles cycles, const Shape& shape, const PlanContext& context) {
  return transposed_if(cycles(shape.transposed(), context) < cycles(shape, context));
}

bool is_costed(const Shape& shape, const PlanContext& context) {
  return std::min(shape.m, shape.n) <= context.thresholds.costed_lines && !shape.a.packed &&
         !shape.b.packed && !shape.has_sink;
}

Orientation logical_orientation(const Shape& shape, const PlanContext& /*context*/) {
  constexpr Index kShortLine = 16;  // Fewer columns leave most of a vector empty. Zen 3.
  const auto is_bare = [](const Storage& operand) {
    return operand.type == Type::boolean && !operand.packed;
  };
  if (shape.c_type != Type::boolean || !is_bare(shape.a) || !is_bare(shape.b))
    return Orientation::declined;
  const auto [shorter, longer] = std::minmax(shape.m, shape.n);

  const bool is_narrow = shorter < kShortLine && (shorter == 1 || longer >= kShortLine);
  return transposed_if(is_narrow ? shape.m > shape.n : !shape.c_by_rows);
}

Orientation inner_orientation(const Shape& shape, const PlanContext& context) {
  if (context.has_fixed_order)
    return FixedOrder::takes_inner_products(shape) ? Orientation::as_given : Orientation::declined;
  const auto [shorter, longer] = std::minmax(shape.m, shape.n);
  const bool is_far = shape.k >= context.thresholds.long_depth &&
                      longer * shape.k * size_of(context.kernel.a.type) > 2 * context.cpu.l2;
  // Outer products hide memory latency behind their arithmetic, and multiply several short integers
  // in one instruction.
  const bool hides_latency = is_far && longer > context.thresholds.costed_lines &&
                             shorter > context.thresholds.inner_lines_for(context.kernel);
  const bool uses_groups = context.repays_groups ||
                           (shape.has_short_integers() && shorter > context.thresholds.inner_lines);
  if (!is_costed(shape, context) || hides_latency || uses_groups ||
      either_way(&inner_cycles, shape, context) >= either_way(&outer_cycles, shape, context))
    return Orientation::declined;
  // The dot kernels stream A's rows, so an operand that comes from beyond L2 should be A.
  return shorter == 1 || is_far ? transposed_if(shape.n > shape.m)
                                : cheaper_orientation(&inner_cycles, shape, context);
}

Orientation outer_orientation(const Shape& shape, const PlanContext& context) {
  if (is_costed(shape, context)) return cheaper_orientation(&outer_cycles, shape, context);
  return transposed_if(shape.a.packed || shape.b.packed ? shape.a.packed : !shape.c_by_rows);
}

}  // namespace

const Formulation kLogical{Style::logical, &logical_orientation};
const Formulation kInner{Style::dot, &inner_orientation};
const Formulation kOuter{Style::vector, &outer_orientation};

}  // namespace sfc
