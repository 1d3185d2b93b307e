#include "linalg/traversal.hpp"

#include <algorithm>
#include <utility>

namespace sfc::linalg {
namespace {

// Appends an outer axis, or merges it into the last one if its items follow on evenly.
void add_axis(std::vector<StackAxis>& axes, const StackAxis& outer) {
  const auto follows = [&](Index StackAxis::*stride) {
    return outer.*stride == axes.back().size * axes.back().*stride;
  };
  constexpr Index StackAxis::*kStrides[] = {&StackAxis::a, &StackAxis::b, &StackAxis::x,
                                            &StackAxis::y, &StackAxis::z, &StackAxis::number};
  if (axes.empty() || !std::ranges::all_of(kStrides, follows)) return axes.push_back(outer);
  axes.back().size *= outer.size;
}

auto longest_of(std::vector<StackAxis>& axes) {
  return std::ranges::max_element(axes, {}, &StackAxis::size);
}

}  // namespace

Traversal::Traversal(const Problem& given) : problem(given) {
  problem.stack = {};
  // LAPACK divides a single right side by its pivots, and so gives exact quotients exactly.
  if (solves_for_b(given.routine) && given.sides == 1 && given.diagonal == Diagonal::stored)
    problem.diagonal = Diagonal::divided;

  Index items = 1;
  for (StackAxis axis : given.stack) {
    axis.number = std::exchange(items, items * axis.size);
    const bool is_shared = solves_for_b(given.routine) && axis.a == 0 && axis.y == 0;
    if (axis.size > 1) add_axis(is_shared ? sharing : outer, axis);
  }
  if (const auto longest = longest_of(outer); longest != outer.end()) {
    inner = *longest;
    outer.erase(longest);
  }
  sharing_as_given = sharing;
  const auto longest = longest_of(sharing);
  if (longest == sharing.end() || longest->size <= problem.sides || problem.sides == 0) return;
  std::swap(longest->size, problem.sides);
  std::swap(longest->b, problem.first.b.col_stride);
  std::swap(longest->x, problem.first.x.col_stride);
}

std::vector<Trouble> Traversal::for_all_sharers(std::vector<Trouble> troubles) const {
  if (sharing_as_given.empty()) return troubles;
  std::vector<Trouble> all;
  for (const Trouble& trouble : troubles) {
    for (Index sharer = 0; sharer < count_of(sharing_as_given); ++sharer) {
      const Index item = trouble.item + problem.first.at(sharing_as_given, sharer).number;
      all.push_back({item, trouble.kind, trouble.position});
    }
  }
  return all;
}

}  // namespace sfc::linalg
