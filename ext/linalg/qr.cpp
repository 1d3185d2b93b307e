// Householder QR, applying the reflectors of a block column together.
//
// With V as their vectors, Q' C is C - V W, where row i of W is what reflector i would have found
// on its own: conj(tau[i]) (v[i]' C - the sum of (v[i]' v[j]) W[j] over j < i). That is a
// triangular solve with V' V, so LAPACK's factor T is never formed.
#include <cstring>

#include "core/scalars.hpp"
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

// C = Q' C, with `w` as room for W.
void reflect(const Context& context, const Reflectors& reflectors, const Matrix& c, Index cols,
             const Matrix& w) {
  context.multiply({reflectors.count, cols, reflectors.rows, reflectors.v.adjoint(), c, w, {}});
  apply_triangular(context, reflectors.triangle(), Apply::inverse, w, cols);
  context.subtract_product(reflectors.rows, cols, reflectors.count, reflectors.v, w, c);
}

void copy_upper_triangle(const Matrix& from, const Matrix& to, Index side) {
  with_scalar(from.type, [&]<class T>(T) {
    for (Index col = 0; col < side; ++col) {
      for (Index row = 0; row <= col; ++row) element<T>(to, row, col) = element<T>(from, row, col);
    }
  });
}

// Factorises the columns `h.v`, and moves their R to `r`. The last reflectors of a matrix apply to
// nothing further, and so need no Gram matrix.
void factor_qr_block(const Context& context, const Reflectors& reflectors, char* tau,
                     const Matrix& r, const Matrix& w, bool is_last) {
  const Index cut = block_cut(reflectors.rows, reflectors.count, reflectors.v.type);
  if (cut == 0) {
    context.leaves().qr(reflectors.v, reflectors.rows, reflectors.count, tau,
                        context.poll_for(context.cycles_to_copy(reflectors.rows, kWidestLeaf)));
    copy_upper_triangle(reflectors.v, r, reflectors.count);
    if (!is_last) complete(context, reflectors, tau);
    return;
  }
  const Reflectors left = reflectors.some({0, cut});
  const Reflectors right = reflectors.some({cut, reflectors.count});
  factor_qr_block(context, left, tau, r, w, false);
  reflect(context, left, reflectors.v.at(0, cut), right.count, w);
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

}  // namespace

// A single block column is factorised in place. Products between block columns are faster on rows.
Matrix allocate_for_qr(Index rows, Index cols, Type type, Buffers& buffers) {
  const bool is_one_block = qr_blocking(rows, cols, type).block_cols == cols;
  return is_one_block ? buffers.padded(rows, cols, type) : buffers.row_major(rows, cols, type);
}

void factor_qr(const Context& context, const Matrix& a, Index rows, Index cols, char* tau,
               Buffers& buffers) {
  const Index side = std::min(rows, cols);
  const Blocking blocking = qr_blocking(rows, cols, a.type);
  const Index width = blocking.block_cols;
  const bool is_one_block = width == cols;
  const Matrix buffer = is_one_block ? a : buffers.padded(rows, width, a.type);
  const Matrix grams = buffers.row_major(side, width, a.type);
  const Matrix triangles = buffers.row_major(side, width, a.type).transposed();
  const Matrix w = buffers.row_major(width, cols, a.type);
  const auto reflectors = [&](Range block) {
    return Reflectors{a.at(block.begin, block.begin), rows - block.begin, block.size(),
                      grams.at(block.begin, 0)};
  };
  for_each_block(
      context, blocking,
      [&](const Context& team, Range block) {
        Reflectors h = reflectors(block);
        const Matrix corner = std::exchange(h.v, buffer);
        if (!is_one_block) copy_to_padded(team, corner, buffer, h.rows, h.count);
        factor_qr_block(team, h, tau + block.begin * context.size(), triangles.at(0, block.begin),
                        w.at(0, block.begin), block.end == cols);
        if (!is_one_block) copy_matrix(team, buffer, corner, h.rows, h.count);
        return with_scalar(a.type, [&]<class T>(T) {
          return is_finite(element<T>(triangles, h.count - 1, block.end - 1));
        });
      },
      [&](const Context& team, Range block, Range columns) {
        reflect(team, reflectors(block), a.at(block.begin, columns.begin), columns.size(),
                w.at(0, columns.begin));
      });
  for (Index first = 0; first < side; first += width)
    copy_upper_triangle(triangles.at(0, first), a.at(first, first), std::min(width, side - first));
}

// Going from the last block column to the first, each meets the identity in its own rows and
// columns.
void form_q(const Context& context, const Matrix& reflectors, const char* tau, Index count,
            const Matrix& q, Index rows, Index cols, Buffers& buffers) {
  const Index width = reflectors_at_once(rows, count);
  const Matrix gram = buffers.row_major(width, width, q.type);
  const Matrix w = buffers.row_major(width, cols, q.type);
  for (Index first = (count - 1) / width * width; first >= 0; first -= width) {
    const Reflectors h{reflectors.at(first, first), rows - first, std::min(width, count - first),
                       gram};
    const Matrix c = q.at(first, first);
    const Index own = h.count;
    complete(context, h, tau + first * context.size());
    context.multiply({own, own, own, h.v.adjoint(), c, w, {}});
    context.multiply({own,
                      cols - first - own,
                      h.rows - own,
                      h.v.at(own, 0).adjoint(),
                      c.at(own, own),
                      w.at(0, own),
                      {}});
    apply_triangular(context, h.triangle().adjoint(), Apply::inverse, w, cols - first);
    context.subtract_product(h.rows, cols - first, own, h.v, w, c);
  }
}

}  // namespace sfc::linalg
