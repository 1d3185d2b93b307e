#include "operands/combination.hpp"

#include <algorithm>
#include <cstring>
#include <span>

#include "elements/finish.hpp"

namespace sfc {

void Terms::gather(Range rows, Range cols, const Matrix& to) const {
  const bool by_rows =
      to.col_stride == size_of(to.type) && to.row_stride >= cols.size() * to.col_stride;
  const Block all = by_rows ? Block{to.data, to.row_stride, rows.size(), cols.size(), to.type}
                            : Block{to.data, to.col_stride, cols.size(), rows.size(), to.type};
  const auto covers = [&](const Term& term) {
    return term.rows >= rows.end && term.cols >= cols.end;
  };
  const auto part_of = [&](const Term& term) {
    const Matrix part = term.matrix.at(rows.begin, cols.begin);
    return by_rows ? part : part.transposed();
  };

  // Terms that need neither padding nor conversion are read side by side, which hides latency.
  std::array<Addend, 4> addends{};
  int ready = 0;
  for (; ready < count_ && covers(terms_[ready]); ++ready) {
    const Matrix from = part_of(terms_[ready]);
    if (from.type != all.type || from.col_stride != size_of(all.type) || !is_aligned(from)) break;
    addends[ready] = {from.data, from.row_stride, terms_[ready].factor};
  }
  if (ready == count_ && ready > 0) return elements().sum(all, addends.data(), ready);

  double kept = 0;
  if (count_ == 0 || !covers(terms_[0])) {
    for (Index row = 0; row < all.rows; ++row)
      std::memset(all.data + row * all.row_stride, 0, all.cols * size_of(all.type));
  }
  for (const Term& term : std::span(terms_.data(), count_)) {
    Block part = all;
    (by_rows ? part.rows : part.cols) = std::min(rows.end, term.rows) - rows.begin;
    (by_rows ? part.cols : part.rows) = std::min(cols.end, term.cols) - cols.begin;
    if (part.rows > 0 && part.cols > 0) accumulate(part, kept, part_of(term), term.factor);
    kept = 1;
  }
}

void Terms::locate(Range rows, Range cols, Regions& regions) const {
  for (const Term& term : std::span(terms_.data(), count_)) {
    if (rows.begin >= term.rows || cols.begin >= term.cols) continue;
    regions.add(term.matrix.at(rows.begin, cols.begin), std::min(rows.end, term.rows) - rows.begin,
                std::min(cols.end, term.cols) - cols.begin);
  }
}

void Terms::scatter(Index row, Index col, const Block& sums) const {
  for (const Term& term : std::span(terms_.data(), count_)) {
    if (row >= term.rows || col >= term.cols) continue;
    const Block part{term.matrix.at(row, col).data, term.matrix.row_stride,
                     std::min(sums.rows, term.rows - row), std::min(sums.cols, term.cols - col),
                     sums.type};
    accumulate(part, term.kept, sums.matrix(), term.factor);
  }
}

}  // namespace sfc
