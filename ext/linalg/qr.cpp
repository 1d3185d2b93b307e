// Householder QR, applying the reflectors of a panel together.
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
void complete(const Context& context, const Reflectors& h, const char* tau) {
  with_scalar(h.v.type, [&]<class T>(T) {
    for (Index j = 0; j < h.count; ++j) {
      for (Index i = 0; i < j; ++i) element<T>(h.v, i, j) = 0;
      element<T>(h.v, j, j) = 1;
    }
    context.multiply({.m = h.count,
                      .n = h.count,
                      .k = h.rows,
                      .a = h.v.adjoint(),
                      .b = h.v,
                      .c = h.gram,
                      .bias = {},
                      .computed = Triangle::lower,
                      .other_triangle = OtherTriangle::clobbered});
    for (Index j = 0; j < h.count; ++j) {
      T& entry = element<T>(h.gram, j, j) = reinterpret_cast<const T*>(tau)[j];
      if constexpr (kIsComplex<T>) entry = std::conj(entry);
    }
  });
}

// C = Q' C, with `w` as room for W.
void reflect(const Context& context, const Reflectors& h, const Matrix& c, Index cols,
             const Matrix& w) {
  context.multiply({h.count, cols, h.rows, h.v.adjoint(), c, w, {}});
  apply_triangular(context, h.triangle(), Apply::inverse, w, cols);
  context.subtract_product(h.rows, cols, h.count, h.v, w, c);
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
void factor_qr_panel(const Context& context, const Reflectors& h, char* tau, const Matrix& r,
                     const Matrix& w, bool is_last) {
  const Index cut = panel_cut(h.rows, h.count, h.v.type);
  if (cut == 0) {
    context.leaves().qr(h.v, h.rows, h.count, tau,
                        context.poll_for(context.cycles_to_copy(h.rows, kWidestPanelLeaf)));
    copy_upper_triangle(h.v, r, h.count);
    if (!is_last) complete(context, h, tau);
    return;
  }
  const Reflectors left = h.some({0, cut});
  const Reflectors right = h.some({cut, h.count});
  factor_qr_panel(context, left, tau, r, w, false);
  reflect(context, left, h.v.at(0, cut), right.count, w);
  for (Index col = cut; col < h.count; ++col) {
    std::memcpy(r.at(0, col).data, h.v.at(0, col).data, cut * context.size());
    std::memset(h.v.at(0, col).data, 0, cut * context.size());
  }
  factor_qr_panel(context, right, tau + cut * context.size(), r.at(cut, cut), w, is_last);
  if (!is_last)
    context.multiply(
        {right.count, cut, right.rows, right.v.adjoint(), h.v.at(cut, 0), h.gram.at(cut, 0), {}});
}

}  // namespace

// A single panel is factorised in place. Products between panels are faster on rows.
Matrix allocate_for_qr(Index rows, Index cols, Type type, Buffers& buffers) {
  const bool is_one_panel = qr_blocking(rows, cols, type).panel_cols == cols;
  return is_one_panel ? buffers.panel(rows, cols, type) : buffers.row_major(rows, cols, type);
}

void factor_qr(const Context& context, const Matrix& a, Index rows, Index cols, char* tau,
               Buffers& buffers) {
  const Index side = std::min(rows, cols);
  const Blocking blocking = qr_blocking(rows, cols, a.type);
  const Index width = blocking.panel_cols;
  const bool is_one_panel = width == cols;
  const Matrix buffer = is_one_panel ? a : buffers.panel(rows, width, a.type);
  const Matrix grams = buffers.row_major(side, width, a.type);
  const Matrix triangles = buffers.row_major(side, width, a.type).transposed();
  const Matrix w = buffers.row_major(width, cols, a.type);
  const auto reflectors = [&](Range panel) {
    return Reflectors{a.at(panel.begin, panel.begin), rows - panel.begin, panel.size(),
                      grams.at(panel.begin, 0)};
  };
  for_each_panel(
      context, blocking,
      [&](const Context& team, Range panel) {
        Reflectors h = reflectors(panel);
        const Matrix corner = std::exchange(h.v, buffer);
        if (!is_one_panel) copy_to_panel(team, corner, buffer, h.rows, h.count);
        factor_qr_panel(team, h, tau + panel.begin * context.size(), triangles.at(0, panel.begin),
                        w.at(0, panel.begin), panel.end == cols);
        if (!is_one_panel) copy_matrix(team, buffer, corner, h.rows, h.count);
        return with_scalar(a.type, [&]<class T>(T) {
          return is_finite(element<T>(triangles, h.count - 1, panel.end - 1));
        });
      },
      [&](const Context& team, Range panel, Range columns) {
        reflect(team, reflectors(panel), a.at(panel.begin, columns.begin), columns.size(),
                w.at(0, columns.begin));
      });
  for (Index first = 0; first < side; first += width)
    copy_upper_triangle(triangles.at(0, first), a.at(first, first), std::min(width, side - first));
}

// Going from the last panel to the first, each meets the identity in its own rows and columns.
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
