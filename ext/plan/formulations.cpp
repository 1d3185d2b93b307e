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

double either_way(Cycles cycles, const Shape& s, const PlanContext& t) {
  return std::min(cycles(s, t), cycles(s.transposed(), t));
}

Orientation cheaper_orientation(Cycles cycles, const Shape& s, const PlanContext& t) {
  return transposed_if(cycles(s.transposed(), t) < cycles(s, t));
}

bool is_costed(const Shape& s, const PlanContext& t) {
  return std::min(s.m, s.n) <= t.thresholds.costed_lines && !s.a.packed && !s.b.packed &&
         !s.has_sink;
}

Orientation logical_orientation(const Shape& s, const PlanContext& /*context*/) {
  constexpr Index kShortLine = 16;  // Fewer columns leave most of a vector empty. Zen 3.
  const auto is_bare = [](const Storage& operand) {
    return operand.type == Type::boolean && !operand.packed;
  };
  if (s.c_type != Type::boolean || !is_bare(s.a) || !is_bare(s.b)) return Orientation::declined;
  const auto [shorter, longer] = std::minmax(s.m, s.n);

  const bool is_narrow = shorter < kShortLine && (shorter == 1 || longer >= kShortLine);
  return transposed_if(is_narrow ? s.m > s.n : !s.c_by_rows);
}

Orientation inner_orientation(const Shape& s, const PlanContext& t) {
  if (t.has_fixed_order)
    return FixedOrder::takes_inner_products(s) ? Orientation::as_given : Orientation::declined;
  const auto [shorter, longer] = std::minmax(s.m, s.n);
  const bool is_far =
      s.k >= t.thresholds.long_depth && longer * s.k * size_of(t.kernel.a.type) > 2 * t.cpu.l2;
  // Outer products hide memory latency behind their arithmetic, and multiply several short integers
  // in one instruction.
  const bool hides_latency = is_far && longer > t.thresholds.costed_lines &&
                             shorter > t.thresholds.inner_lines_for(t.kernel);
  const bool uses_groups =
      t.repays_groups || (s.has_short_integers() && shorter > t.thresholds.inner_lines);
  if (!is_costed(s, t) || hides_latency || uses_groups ||
      either_way(&inner_cycles, s, t) >= either_way(&outer_cycles, s, t))
    return Orientation::declined;
  // The dot kernels stream A's rows, so an operand that comes from beyond L2 should be A.
  return shorter == 1 || is_far ? transposed_if(s.n > s.m)
                                : cheaper_orientation(&inner_cycles, s, t);
}

Orientation outer_orientation(const Shape& s, const PlanContext& t) {
  if (is_costed(s, t)) return cheaper_orientation(&outer_cycles, s, t);
  return transposed_if(s.a.packed || s.b.packed ? s.a.packed : !s.c_by_rows);
}

}  // namespace

const Formulation kLogical{Style::logical, &logical_orientation};
const Formulation kInner{Style::dot, &inner_orientation};
const Formulation kOuter{Style::vector, &outer_orientation};

}  // namespace sfc
