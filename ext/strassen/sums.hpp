// Signed sums of sub-matrices: the operands and the result of one of Strassen's sub-products.
#pragma once

#include <array>

#include "operands/sink.hpp"
#include "operands/source.hpp"

namespace sfc::strassen {

// One sub-matrix of a sum. Beyond its own size, it reads as zeros and is not written.
struct Term {
  Matrix matrix;
  Index rows = 0;
  Index cols = 0;
  double factor = 1;
  double kept = 1;  // for a term of C, the factor on its old contents

  Term transposed() const { return {matrix.transposed(), cols, rows, factor, kept}; }
};

// As a source, it is the sum of its terms, whose rows are the lines. As a sink, it adds what it
// takes to each of its terms, which must be row-major and of the accumulators' type.
class MatrixSum final : public Source, public Sink {
 public:
  void add(const Term& term) { terms_.at(count_++) = term; }

  Storage storage() const override;
  void fetch(Range rows, Range cols, const Matrix& to) const override;
  void take(Index row, Index col, const Block& accumulators) const override;
  void list_prefetches(Range rows, Range cols, PrefetchList& ranges) const override;

 private:
  std::array<Term, 2> terms_;
  int count_ = 0;
};

}  // namespace sfc::strassen
