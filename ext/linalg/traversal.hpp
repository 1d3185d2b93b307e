// The order in which a routine visits the items of a stack.
//
// Items that share their matrix need only one factorisation. So the axes of a stack fall into those
// along which the matrix changes, and those along which only the right sides do. The longest of the
// first kind is the one that a solver takes across its lanes. The longest of the second kind trades
// places with the columns of B, if it is longer than they are. Plain loops take the rest.
#pragma once

#include <vector>

#include "linalg/problem.hpp"

namespace sfc::linalg {

struct Traversal {
  explicit Traversal(const Problem& given);

  Index matrices() const { return inner.size * count_of(outer); }

  // Returns the troubles of all items, given those of the first item that has each matrix.
  std::vector<Trouble> for_all_sharers(std::vector<Trouble> troubles) const;

  Problem problem;  // with the new columns of B and X; the axes below replace its stack
  StackAxis inner{1};
  std::vector<StackAxis> outer;
  std::vector<StackAxis> sharing;
  std::vector<StackAxis> sharing_as_given;
};

}  // namespace sfc::linalg
