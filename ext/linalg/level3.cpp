#include "linalg/level3.hpp"

#include "core/scalars.hpp"
#include "elements/elements.hpp"
#include "linalg/triangular.hpp"
#include "routine/accounting.hpp"
#include "routine/buffers.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

// Packing mirrors A, but a few columns of B do not repay packing it. Then A is halved, so that
// products read most of it in place, as two general matrices. Zen 5.
void multiply_symmetric_on_left(const Context& context, Product p) {
  constexpr Index kFewCols = 32;
  constexpr Index kLargestWhole = 64;
  if (p.n > kFewCols || p.m <= kLargestWhole) return context.multiply(p);
  const Matrix a = p.a;
  Range first{0, first_half(p.m)};
  Range second{first.end, p.m};
  for (const Range lines : {first, second}) {
    Product half{lines.size(),           p.n, lines.size(), a,     p.b.at(lines.begin, 0),
                 p.c.at(lines.begin, 0), {},  p.alpha,      p.beta};
    half.a.data = a.at(lines.begin, lines.begin).data;
    multiply_symmetric_on_left(context, half);
  }
  if (a.triangle == Triangle::lower) std::swap(first, second);
  const Matrix corner = a.at(first.begin, second.begin);
  const auto add = [&](const Matrix& block, Range rows, Range depth) {
    context.multiply({rows.size(),
                      p.n,
                      depth.size(),
                      block,
                      p.b.at(depth.begin, 0),
                      p.c.at(rows.begin, 0),
                      {},
                      p.alpha,
                      1});
  };
  add(corner, first, second);
  add(a.hermitian ? corner.adjoint() : corner.transposed(), second, first);
}

void multiply_symmetric(const Context& context, const Level3Call& call) {
  Matrix a = call.a.only(call.triangle);
  a.hermitian = is_hermitian(call.routine);
  const Product on_left{call.m, call.n, call.m, a, call.b, call.c, {}, call.alpha, call.beta};
  const Product on_right{call.m, call.n, call.n, call.b, a, call.c, {}, call.alpha, call.beta};
  multiply_symmetric_on_left(context, call.is_on_right ? on_right.transposed() : on_left);
}

// The second product of `syr2k` is the transpose of the first. The whole of one is faster than two
// triangles with their ragged edges, if K is long enough to hide adding it to its transpose. Zen 5.
bool repays_one_product(const Level3Call& call) {
  constexpr Index kLargestBytes = Index{2} << 20;
  constexpr Index kLeastDepth = 32;
  return reads_b(call.routine) && call.alpha != 0.0 &&
         call.k >= std::max(kLeastDepth, call.n / 2) &&
         call.n * call.n * size_of(call.c.type) <= kLargestBytes;
}

// C = beta C + W + W', in these rows of C's triangle.
template <class T>
void add_with_transpose(const Matrix& w, const Matrix& c, Index side, Range rows, T beta,
                        bool conjugates) {
  for (Index row = rows.begin; row < rows.end; ++row) {
    const Range cols = c.triangle == Triangle::upper ? Range{row, side} : Range{0, row + 1};
    for (Index col = cols.begin; col < cols.end; ++col) {
      T mirrored = element<T>(w, col, row);
      if constexpr (kIsComplex<T>) mirrored = conjugates ? std::conj(mirrored) : mirrored;
      T& entry = element<T>(c, row, col);
      const T old = beta == T{0}           ? T{0}
                    : std::imag(beta) == 0 ? std::real(beta) * entry
                                           : beta * entry;
      entry = old + (element<T>(w, row, col) + mirrored);
    }
  }
}

// Adds W = alpha A B and its transpose, or its adjoint, to beta times C's triangle.
void update_by_one_product(const Context& context, const Product& p, bool conjugates) {
  constexpr Index kBandRows = 16;
  // W takes C's layout, so that all but its mirror image is read in order.
  Buffers buffers;
  const Matrix w = buffers.row_major(p.n, p.n, p.c.type);
  const bool by_rows = p.c.col_stride == context.size();
  context.multiply({p.n, p.n, p.k, p.a, p.b, by_rows ? w : w.transposed(), {}, p.alpha});
  const double cycles = real(p.n * p.n);
  context.in_bands(cycles, p.n, kBandRows, [&](const Context& /*alone*/, Range rows) {
    with_scalar(p.c.type, [&]<class T>(T) {
      add_with_transpose(w, by_rows ? p.c : p.c.transposed(), p.n, rows, scalar_as<T>(p.beta),
                         conjugates);
    });
  });
}

void update_triangle(const Context& context, const Level3Call& call) {
  const bool conjugates = is_hermitian(call.routine);
  const auto flipped = [&](const Matrix& x) { return conjugates ? x.adjoint() : x.transposed(); };
  const Matrix a = call.transposes ? flipped(call.a) : call.a;
  const Matrix b = !reads_b(call.routine) ? a : call.transposes ? flipped(call.b) : call.b;
  const Matrix c = call.c.only(call.triangle);
  if ((call.alpha == 0.0 || call.k == 0) && call.beta == 1.0) return;
  const Product first{call.n, call.n, call.k, a, flipped(b), c, {}, call.alpha, call.beta};
  if (repays_one_product(call)) {
    update_by_one_product(context, first, conjugates);
  } else {
    context.multiply(first);
    const std::complex<double> alpha = conjugates ? std::conj(call.alpha) : call.alpha;
    if (reads_b(call.routine))
      context.multiply({call.n, call.n, call.k, b, flipped(a), c, {}, alpha, 1});
  }
  if (!conjugates) return;
  with_scalar(part_type(c.type), [&]<class Real>(Real) {
    for (Index i = 0; i < call.n; ++i) element<Real>(c.part(1), i, i) = 0;
  });
}

void scale_in_place(const Context& context, const Matrix& c, Index rows, Index cols,
                    std::complex<double> factor) {
  if (c.col_stride != context.size())
    return scale_in_place(context, c.transposed(), cols, rows, factor);
  context.in_bands(
      context.cycles_to_copy(rows, cols), rows, 1, [&](const Context& /*alone*/, Range band) {
        elements().scale({c.at(band.begin, 0).data, c.row_stride, band.size(), cols, c.type},
                         factor.real(), factor.imag());
      });
}

void apply_triangle(const Context& context, const Level3Call& call) {
  Triangular t{call.a.only(call.triangle), call.is_on_right ? call.n : call.m,
               call.has_unit_diagonal ? Diagonal::unit : Diagonal::stored};
  t.matrix.conjugate = call.conjugates && is_complex(t.matrix.type);
  if (call.transposes != call.is_on_right) t = t.transposed();
  if (call.alpha == 0.0) return context.multiply({call.m, call.n, 0, call.a, call.a, call.c, {}});
  if (call.b.data != call.c.data) copy_matrix(context, call.b, call.c, call.m, call.n);
  if (call.alpha != 1.0) scale_in_place(context, call.c, call.m, call.n, call.alpha);
  apply_triangular(context, t, call.routine == Level3::trsm ? Apply::inverse : Apply::matrix,
                   call.is_on_right ? call.c.transposed() : call.c,
                   call.is_on_right ? call.m : call.n);
}

void run_steps(const Context& context, const Level3Call& call) {
  if (updates_triangle(call.routine)) return update_triangle(context, call);
  if (is_triangular(call.routine)) return apply_triangle(context, call);
  multiply_symmetric(context, call);
}

}  // namespace

void run_level3(const Level3Call& call, const Options& options, Interrupt::Check check) {
  const Accounting accounting;
  const Index side = call.is_on_right ? call.n : call.m;
  const bool is_update = updates_triangle(call.routine);
  Interrupt interrupt(check);
  const Context context(call.c.type, real(call.m) * real(call.n) * real(is_update ? call.k : side),
                        options_beside_leaves(options), interrupt);
  if (call.m > 0 && call.n > 0) run_steps(context, call);
  const Sizes sizes = is_update ? Sizes{1, call.n, call.k, 0}
                                : Sizes{1, side, side, call.is_on_right ? call.m : call.n};
  accounting.finish(name_of(call.routine), sizes, context, Path::blocked);
}

}  // namespace sfc::linalg
