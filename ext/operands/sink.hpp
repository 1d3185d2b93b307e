// Where the result of a product goes, if that is not simply a matrix C.
#pragma once

#include "elements/elements.hpp"
#include "operands/prefetch_list.hpp"

namespace sfc {

class Sink {
 public:
  virtual ~Sink() = default;

  // Takes a finished block of A B, which starts at the given row and column. Several threads call
  // this at once, with blocks that do not overlap.
  virtual void take(Index row, Index col, const Block& accumulators) const = 0;

  // Lists the memory that `take` will write for these rows and columns.
  virtual void list_prefetches(Range rows, Range cols, PrefetchList& ranges) const = 0;
};

}  // namespace sfc
