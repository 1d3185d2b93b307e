// Householder QR, applying the reflectors of a block column together.
//
// With V as their vectors, Q' C is C - V W, where row i of W is what reflector i would have found
// on its own: conj(tau[i]) (v[i]' C - the sum of (v[i]' v[j]) W[j] over j < i). That is a
// triangular solve with V' V, so LAPACK's factor T is never formed.
#include <cstring>

#include "core/scalars.hpp"
#include "linalg/block_column.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/item_view.hpp"
#include "linalg/look_ahead.hpp"
#include "linalg/triangular.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

// Consecutive reflectors.
struct Reflectors {
  Matrix v;  // with their ones, and zeros above those
  Index rows;
  Index count;
  Matrix gram;  // V' V below the diagonal, and conj(tau) on it

  Reflectors some(Range which) const {
    return {v.at(which.begin, which.begin), rows - which.begin, which.size(),
            gram.at(which.begin, which.begin)};
  }
  Triangular triangle() const { return {gram, Triangle::lower, count, Diagonal::inverted}; }
};

// Overwrites R's triangle with the ones and zeros of V, and computes the Gram matrix.
void complete(const Context& context, const Reflectors& reflectors, const char* tau) {
  with_scalar(reflectors.v.type, [&]<class T>(T) {
    for (Index j = 0; j < reflectors.count; ++j) {
      for (Index i = 0; i < j; ++i) element<T>(reflectors.v, i, j) = 0;
      element<T>(reflectors.v, j, j) = 1;
    }
    context.multiply({.m = reflectors.count,
                      .n = reflectors.count,
                      .k = reflectors.rows,
                      .a = reflectors.v.adjoint(),
                      .b = reflectors.v,
                      .c = reflectors.gram,
                      .bias = {},
                      .computed = Triangle::lower,
                      .other_triangle = OtherTriangle::clobbered});
    for (Index j = 0; j < reflectors.count; ++j) {
      T& entry = element<T>(reflectors.gram, j, j) = reinterpret_cast<const T*>(tau)[j];
      if constexpr (kIsComplex<T>) entry = std::conj(entry);
    }
  });
}

// C = Q C or, for the inverse, C = Q' C, with `w` as room for W.
void reflect(const Context& context, const Reflectors& reflectors, Apply apply, const Matrix& c,
             Index cols, const Matrix& w) {
  context.multiply({reflectors.count, cols, reflectors.rows, reflectors.v.adjoint(), c, w, {}});
  const Triangular t = reflectors.triangle();
  apply_triangular(context, apply == Apply::inverse ? t : t.adjoint(), Apply::inverse, w, cols);
  context.subtract_product(reflectors.rows, cols, reflectors.count, reflectors.v, w, c);
}

// Factorises the columns `h.v`, and moves their R to `r`. The last reflectors of a matrix apply to
// nothing further, and so need no Gram matrix.
void factor_qr_block(const Context& context, const Reflectors& reflectors, char* tau,
                     const Matrix& r, const Matrix& w, bool is_last) {
  const Index cut = block_cut(reflectors.rows, reflectors.count, reflectors.v.type);
  if (cut == 0) {
    context.leaves().qr(reflectors.v, reflectors.rows, reflectors.count, tau,
                        context.poll_for(context.cycles_to_copy(reflectors.rows, kWidestLeaf)));
    copy_triangle(context, reflectors.v, r, reflectors.count, Triangle::upper);
    if (!is_last) complete(context, reflectors, tau);
    return;
  }
  const Reflectors left = reflectors.some({0, cut});
  const Reflectors right = reflectors.some({cut, reflectors.count});
  factor_qr_block(context, left, tau, r, w, false);
  reflect(context, left, Apply::inverse, reflectors.v.at(0, cut), right.count, w);
  for (Index col = cut; col < reflectors.count; ++col) {
    std::memcpy(r.at(0, col).data, reflectors.v.at(0, col).data, cut * context.size());
    std::memset(reflectors.v.at(0, col).data, 0, cut * context.size());
  }
  factor_qr_block(context, right, tau + cut * context.size(), r.at(cut, cut), w, is_last);
  if (!is_last)
    context.multiply({right.count,
                      cut,
                      right.rows,
                      right.v.adjoint(),
                      reflectors.v.at(cut, 0),
                      reflectors.gram.at(cut, 0),
                      {}});
}

// Returns some reflectors of Q, completed in `v`. They are copied there unless that is their place.
Reflectors gather(const Context& context, const Householder& q, Range which, const Matrix& v,
                  const Matrix& gram) {
  Matrix stored = q.reflectors.at(which.begin, which.begin);
  const bool conjugates = std::exchange(stored.conjugate, false);
  Reflectors h{v, q.rows - which.begin, which.size(), gram};
  if (v.data != stored.data) copy_matrix(context, stored, v, h.rows, h.count);
  complete(context, h, q.tau + which.begin * context.size());
  h.v.conjugate = h.gram.conjugate = conjugates;
  return h;
}

}  // namespace

void factor_qr(const Context& context, const Matrix& a, Index rows, Index cols, char* tau,
               Buffers& buffers, Storage storage, OnDoubt on_doubt) {
  const Blocking blocking = qr_blocking(rows, cols, a.type, storage == Storage::padded);
  const Index side = std::min(rows, cols);
  const Index width = blocking.block_cols;
  const BlockColumn column(storage, rows, width, a.type, buffers);
  const Matrix grams = buffers.row_major(side, width, a.type);
  const Matrix triangles = buffers.column_major(width, side, a.type);
  const Matrix w = buffers.row_major(width, cols, a.type);
  const auto reflectors = [&](Range block) {
    return Reflectors{a.at(block.begin, block.begin), rows - block.begin, block.size(),
                      grams.at(block.begin, 0)};
  };
  for_each_block(
      context, blocking,
      [&](const Context& team, Range block) {
        const Reflectors h = reflectors(block);
        const Matrix r = triangles.at(0, block.begin);
        column.edit(team, h.v, h.rows, h.count, [&](const Matrix& padded) {
          factor_qr_block(team, {padded, h.rows, h.count, h.gram},
                          tau + block.begin * context.size(), r, w.at(0, block.begin),
                          block.end == cols);
        });
        return on_doubt == OnDoubt::go_on || is_finite(diagonal_entry(r, h.count - 1));
      },
      [&](const Context& team, Range block, Range columns) {
        reflect(team, reflectors(block), Apply::inverse, a.at(block.begin, columns.begin),
                columns.size(), w.at(0, columns.begin));
      });
  for (Index first = 0; first < side; first += width)
    copy_triangle(context, triangles.at(0, first), a.at(first, first),
                  std::min(width, side - first), Triangle::upper);
}

// Going from the last block column to the first, each meets the identity in its own rows and
// columns.
void form_q(const Context& context, const Householder& q, const Matrix& x, Index cols,
            Buffers& buffers) {
  const Index width = reflectors_at_once(q.rows, q.count, x.type);
  const bool is_in_place = q.reflectors.data == x.data;
  const Matrix copy = is_in_place ? buffers.padded(q.rows, width, x.type) : Matrix();
  const Matrix gram = buffers.row_major(width, width, x.type);
  const Matrix w = buffers.row_major(width, cols, x.type);
  if (is_in_place) set_identity(context, x.at(0, q.count), q.rows, cols - q.count, q.count);
  for (Index k = ceil_div(q.count, width) - 1; k >= 0; --k) {
    const Range block = Range{0, q.count}.block(k, width);
    const Index first = block.begin;
    const Index own = block.size();
    const Reflectors h =
        gather(context, q, block, is_in_place ? copy : q.reflectors.at(first, first), gram);
    if (is_in_place) set_identity(context, x.at(0, first), q.rows, own, first);
    const Matrix c = x.at(first, first);
    context.multiply({own, own, own, h.v.adjoint(), c, w, {}});
    context.multiply({own,
                      cols - block.end,
                      h.rows - own,
                      h.v.at(own, 0).adjoint(),
                      c.at(own, own),
                      w.at(0, own),
                      {}});
    apply_triangular(context, h.triangle().adjoint(), Apply::inverse, w, cols - first);
    context.subtract_product(h.rows, cols - first, own, h.v, w, c);
  }
}

// All the reflectors are one block, which meets zeros below the top rows.
void multiply_thin_q(const Context& context, const Householder& q, const Matrix& top, Index cols,
                     const Matrix& c, Buffers& buffers) {
  const Matrix gram = buffers.row_major(q.count, q.count, c.type);
  const Matrix w = buffers.row_major(q.count, cols, c.type);
  const Reflectors h = gather(context, q, {0, q.count}, q.reflectors, gram);
  context.multiply({q.count, cols, q.count, h.v.adjoint(), top, w, {}});
  apply_triangular(context, h.triangle().adjoint(), Apply::inverse, w, cols);
  copy_matrix(context, top, c, q.count, cols);
  context.subtract_product(q.count, cols, q.count, h.v, w, c);
  context.multiply(
      {q.rows - q.count, cols, q.count, h.v.at(q.count, 0), w, c.at(q.count, 0), {}, -1});
}

void apply_q(const Context& context, const Householder& q, Apply apply, const Matrix& c, Index cols,
             Buffers& buffers) {
  // The Gram matrix of more reflectors than C has columns would cost more than applying them.
  const Index width =
      std::min(reflectors_at_once(q.rows, q.count, c.type), round_up(cols / 2 + 1, 16));
  const Index band_cols = within_scratch(cols, width, c.type);
  const Matrix copy = buffers.padded(q.rows, width, c.type);
  const Matrix gram = buffers.row_major(width, width, c.type);
  const Matrix w = buffers.row_major(width, band_cols, c.type);
  const Index blocks = ceil_div(q.count, width);
  for (Index k = 0; k < blocks; ++k) {
    const Range block =
        Range{0, q.count}.block(apply == Apply::inverse ? k : blocks - 1 - k, width);
    const Reflectors h = gather(context, q, block, copy, gram);
    for (Index col = 0; col < cols; col += band_cols)
      reflect(context, h, apply, c.at(block.begin, col), std::min(band_cols, cols - col), w);
  }
}

}  // namespace sfc::linalg
