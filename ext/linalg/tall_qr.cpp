#include "linalg/tall_qr.hpp"

#include <cstring>

#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

// A chunk should fit in cache, but must be so much taller than wide that the stack adds little
// work. Their number is even, so that two threads finish together. Ice Lake.
Index chunk_count(Index rows, Index cols, Type type) {
  constexpr Index kLeastBytesToShare = 40000;
  constexpr Index kBytesOfChunk = 500000;
  constexpr Index kLeastTallness = 16;
  const Index bytes = rows * cols * size_of(type);
  const Index most = (rows - cols) / (kLeastTallness * cols) / 2 * 2;
  if (bytes < kLeastBytesToShare || most == 0) return 1;
  return std::min(round_up(ceil_div(bytes, kBytesOfChunk), 2), most);
}

}  // namespace

TallQr::TallQr(const Context& context, Index rows, const Columns& a, const Columns& b, KeptQ kept)
    : context_(context),
      rows_(rows),
      cols_(a.count + b.count),
      a_(a),
      b_(b),
      chunks_(kept == KeptQ::whole ? 1 : chunk_count(rows, cols_, context.type())) {
  const Type type = context.type();
  const Index tallest = rows_of(0).size();
  if (kept != KeptQ::none || chunks_ == 1) {
    reflectors_ = buffers_.padded(tallest, chunks_ * cols_, type);
    tau_ = buffers_.allocate(chunks_ * cols_ * context.size());
  }
  if (chunks_ == 1) {
    r_ = buffers_.padded(cols_, cols_, type);
    factor(context, {0, rows}, chunk_q(0), r_);
    return;
  }
  const Index stack_rows = (1 + chunks_) * cols_;
  r_ = buffers_.column_major(stack_rows, cols_, type);
  copy_matrix(context, a.matrix, r_, cols_, a.count);
  if (b.count > 0) copy_matrix(context, b.matrix, r_.at(0, a.count), cols_, b.count);
  for_each_chunk([&](const Context& team, Index chunk, Buffers& own) {
    const Householder place = kept != KeptQ::none
                                  ? chunk_q(chunk)
                                  : Householder{own.padded(tallest, cols_, type),
                                                own.allocate(cols_ * context.size()), 0, 0};
    factor(team, rows_of(chunk), place, r_.at((1 + chunk) * cols_, 0));
  });
  stacked_ = std::make_unique<TallQr>(context, stack_rows, Columns{r_, cols_}, Columns{}, kept);
}

Range TallQr::rows_of(Index chunk) const {
  return Range{chunks_ == 1 ? 0 : cols_, rows_}.piece(chunk, chunks_);
}

Householder TallQr::chunk_q(Index chunk) const {
  return {reflectors_.at(0, chunk * cols_), tau_ + chunk * cols_ * context_.size(),
          rows_of(chunk).size(), cols_};
}

void TallQr::factor(const Context& team, Range rows, const Householder& place,
                    const Matrix& r) const {
  const Matrix& copy = place.reflectors;
  zero_padding(copy, rows.size(), cols_);
  copy_matrix(team, a_.matrix.at(rows.begin, 0), copy, rows.size(), a_.count);
  if (b_.count > 0)
    copy_matrix(team, b_.matrix.at(rows.begin, 0), copy.at(0, a_.count), rows.size(), b_.count);
  Buffers buffers;
  factor_qr(team, copy, rows.size(), cols_, const_cast<char*>(place.tau), buffers, Storage::padded,
            OnDoubt::go_on);
  set_zero(team, r, cols_, cols_);
  copy_triangle(team, copy, r, cols_, Triangle::upper);
}

template <class Body>
void TallQr::for_each_chunk(const Body& body) const {
  constexpr double kMultiplyAddsOfElement = 32;  // for the copies and the reflectors' norms
  const double cycles = context_.cycles_to_multiply(real(rows_) * real(cols_) *
                                                    (real(2 * cols_) + kMultiplyAddsOfElement));
  context_.over_items(cycles, chunks_, [&](const Context& team, Range chunks) {
    Buffers own;
    for (Index chunk = chunks.begin; chunk < chunks.end; ++chunk) {
      own.clear();
      body(team, chunk, own);
    }
  });
}

void TallQr::multiply_thin_q(const Matrix& top, Index cols, const Matrix& c) const {
  Buffers buffers;
  if (!stacked_) return linalg::multiply_thin_q(context_, chunk_q(0), top, cols, c, buffers);
  const Matrix tops = buffers.row_major((1 + chunks_) * cols_, cols, c.type);
  stacked_->multiply_thin_q(top, cols, tops);
  copy_matrix(context_, tops, c, cols_, cols);
  for_each_chunk([&](const Context& team, Index chunk, Buffers& own) {
    linalg::multiply_thin_q(team, chunk_q(chunk), tops.at((1 + chunk) * cols_, 0), cols,
                            c.at(rows_of(chunk).begin, 0), own);
  });
}

}  // namespace sfc::linalg
