#include "operands/symmetric.hpp"

#include <algorithm>
#include <cstdlib>

#include "core/scalars.hpp"
#include "elements/elements.hpp"

namespace sfc {
namespace {

// A block on the diagonal is halved until it is this small, and then copied element by element.
constexpr Index kLargestMixedBlock = 16;

// `from` has its lower triangle stored.
template <class T>
void expand_lower(const Matrix& from, bool is_hermitian, Range rows, Range cols, const Matrix& to) {
  if (cols.end <= rows.begin)
    return elements().convert(from.at(rows.begin, cols.begin), to, rows.size(), cols.size());
  if (rows.end <= cols.begin) {
    elements().convert(from.transposed().at(rows.begin, cols.begin), to, rows.size(), cols.size());
  } else if (std::max(rows.size(), cols.size()) > kLargestMixedBlock) {
    const bool cuts_rows = rows.size() > cols.size();
    const Index half = round_up((cuts_rows ? rows : cols).size() / 2, kLargestMixedBlock / 2);
    const Index row = cuts_rows ? rows.begin + half : rows.begin;
    const Index col = cuts_rows ? cols.begin : cols.begin + half;
    expand_lower<T>(from, is_hermitian, {rows.begin, cuts_rows ? row : rows.end},
                    {cols.begin, cuts_rows ? cols.end : col}, to);
    return expand_lower<T>(from, is_hermitian, {row, rows.end}, {col, cols.end},
                           to.at(row - rows.begin, col - cols.begin));
  } else {
    for (Index row = rows.begin; row < rows.end; ++row) {
      for (Index col = cols.begin; col < cols.end; ++col)
        element<T>(to, row - rows.begin, col - cols.begin) =
            element<T>(from, std::max(row, col), std::min(row, col));
    }
  }
  if constexpr (kIsComplex<T>) {
    for (Index row = rows.begin; is_hermitian && row < rows.end; ++row) {
      for (Index col = std::max(row, cols.begin); col < cols.end; ++col) {
        T& value = element<T>(to, row - rows.begin, col - cols.begin);
        value.imag(col == row ? 0 : -value.imag());
      }
    }
  }
}

}  // namespace

Storage Symmetric::storage() const {
  return {.along_depth = std::abs(matrix_.col_stride) <= std::abs(matrix_.row_stride),
          .derived = true};
}

void Symmetric::fetch(Range lines, Range depth, const Matrix& to) const {
  if (stored_ == Triangle::upper) return transposed().fetch(depth, lines, to.transposed());
  with_scalar(matrix_.type,
              [&]<class T>(T) { expand_lower<T>(matrix_, is_hermitian_, lines, depth, to); });
}

void Symmetric::list_prefetches(Range lines, Range depth, PrefetchList& ranges) const {
  ranges.add(block(lines, depth), lines.size(), depth.size());
}

}  // namespace sfc
