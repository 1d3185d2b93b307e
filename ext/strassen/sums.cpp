#include "strassen/sums.hpp"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <span>

#include "elements/finish.hpp"

namespace sfc::strassen {

Storage MatrixSum::storage() const {
  const Matrix& first = terms_[0].matrix;
  return {.along_depth = std::abs(first.col_stride) <= std::abs(first.row_stride), .derived = true};
}

// `to` has the accumulators' type, and is contiguous in one direction.
void MatrixSum::fetch(Range rows, Range cols, const Matrix& to) const {
  const bool by_rows =
      to.col_stride == size_of(to.type) && to.row_stride >= cols.size() * to.col_stride;
  const Block all = by_rows ? Block{to.data, to.row_stride, rows.size(), cols.size(), to.type}
                            : Block{to.data, to.col_stride, cols.size(), rows.size(), to.type};
  const auto covers = [&](const Term& term) {
    return term.rows >= rows.end && term.cols >= cols.end;
  };
  const auto block_of = [&](const Term& term) {
    const Matrix block = term.matrix.at(rows.begin, cols.begin);
    return by_rows ? block : block.transposed();
  };

  // Terms that need neither padding nor conversion are read side by side, which hides latency.
  std::array<Addend, 2> addends{};
  int ready = 0;
  for (; ready < count_ && covers(terms_[ready]); ++ready) {
    const Matrix from = block_of(terms_[ready]);
    if (from.type != all.type || from.col_stride != size_of(all.type) || !is_aligned(from)) break;
    addends[ready] = {from.data, from.row_stride, terms_[ready].factor};
  }
  if (ready == count_) return elements().sum(all, addends.data(), ready);

  double kept = 0;
  if (!covers(terms_[0])) {
    for (Index row = 0; row < all.rows; ++row)
      std::memset(all.data + row * all.row_stride, 0, all.cols * size_of(all.type));
  }
  for (const Term& term : std::span(terms_.data(), count_)) {
    Block block = all;
    (by_rows ? block.rows : block.cols) = std::min(rows.end, term.rows) - rows.begin;
    (by_rows ? block.cols : block.rows) = std::min(cols.end, term.cols) - cols.begin;
    if (block.rows > 0 && block.cols > 0) accumulate(block, kept, block_of(term), term.factor);
    kept = 1;
  }
}

void MatrixSum::list_prefetches(Range rows, Range cols, PrefetchList& ranges) const {
  for (const Term& term : std::span(terms_.data(), count_)) {
    if (rows.begin >= term.rows || cols.begin >= term.cols) continue;
    ranges.add(term.matrix.at(rows.begin, cols.begin), std::min(rows.end, term.rows) - rows.begin,
               std::min(cols.end, term.cols) - cols.begin);
  }
}

void MatrixSum::take(Index row, Index col, const Block& accumulators) const {
  for (const Term& term : std::span(terms_.data(), count_)) {
    if (row >= term.rows || col >= term.cols) continue;
    const Block block{term.matrix.at(row, col).data, term.matrix.row_stride,
                      std::min(accumulators.rows, term.rows - row),
                      std::min(accumulators.cols, term.cols - col), accumulators.type};
    accumulate(block, term.kept, accumulators.matrix(), term.factor);
  }
}

}  // namespace sfc::strassen
