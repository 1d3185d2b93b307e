#include "plan/approaches.hpp"

#include <algorithm>

namespace sfc {
namespace {

using Turn = Approach::Turn;
using Cycles = double (*)(const Shape&, const Terrain&);

Turn transposed_if(bool condition) { return condition ? Turn::transposed : Turn::as_given; }

double either_way(Cycles cycles, const Shape& s, const Terrain& t) {
  return std::min(cycles(s, t), cycles(s.transposed(), t));
}

Turn cheaper_turn(Cycles cycles, const Shape& s, const Terrain& t) {
  return transposed_if(cycles(s.transposed(), t) < cycles(s, t));
}

bool is_costed(const Shape& s, const Terrain& t) {
  return std::min(s.m, s.n) <= t.limits.costed_lines && !s.a.packed && !s.b.packed;
}

Turn logical_turn(const Shape& s, const Terrain& t) {
  constexpr Index kShortLine = 16;
  const auto is_bare = [](const Storage& operand) {
    return operand.type == Type::boolean && !operand.packed;
  };
  if (s.c_type != Type::boolean || !is_bare(s.a) || !is_bare(s.b)) return Turn::declined;
  const auto [shorter, longer] = std::minmax(s.m, s.n);
  if (s.k <= kShortLine && longer <= t.limits.costed_lines &&
      s.m * s.n * s.k <= t.limits.counted_terms)
    return Turn::declined;
  const bool is_narrow = shorter < kShortLine && (shorter == 1 || longer >= kShortLine);
  return transposed_if(is_narrow ? s.m > s.n : !s.c_by_rows);
}

Turn inner_turn(const Shape& s, const Terrain& t) {
  const auto [shorter, longer] = std::minmax(s.m, s.n);
  const bool is_far =
      s.k >= t.limits.long_depth && longer * s.k * size_of(t.kernel.a.type) > 2 * t.cpu.l2;
  // Outer products hide memory behind their arithmetic, and multiply short integers in groups.
  const bool has_groups = is_integer(s.c_type) && size_of(s.a.type) <= 2 && size_of(s.b.type) <= 2;
  const bool suits_outer = has_groups || (is_far && longer > t.limits.costed_lines);
  if (!is_costed(s, t) || (suits_outer && shorter > t.limits.inner_lines) ||
      either_way(&inner_cycles, s, t) >= either_way(&outer_cycles, s, t))
    return Turn::declined;
  // The kernels read A's rows in long runs, so an operand that comes from afar should be A.
  return shorter == 1 || is_far ? transposed_if(s.n > s.m) : cheaper_turn(&inner_cycles, s, t);
}

Turn outer_turn(const Shape& s, const Terrain& t) {
  if (is_costed(s, t)) return cheaper_turn(&outer_cycles, s, t);
  return transposed_if(s.a.packed || s.b.packed ? s.a.packed : !s.c_by_rows);
}

}  // namespace

const Approach kLogical{Style::logical, &logical_turn};
const Approach kInner{Style::dot, &inner_turn};
const Approach kOuter{Style::vector, &outer_turn};

}  // namespace sfc
