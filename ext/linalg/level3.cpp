#include "linalg/level3.hpp"

#include <utility>

#include "core/scalars.hpp"
#include "elements/elements.hpp"
#include "engine/direct.hpp"
#include "linalg/triangular.hpp"
#include "operands/symmetric.hpp"
#include "routine/buffers.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

constexpr Index kLargestTiny = 32;

// Writes out a tiny A in full, so that the product needs no plan.
[[gnu::noinline]] void multiply_written_out(const Context& context, const Symmetric& a, Product p) {
  alignas(64) char whole[kLargestTiny * kLargestTiny * size_of(Type::c128)];
  p.a = {whole, p.m * context.size(), context.size(), context.type()};
  // In C's order, it is contiguous in the direction that the kernel needs.
  if (p.c.col_stride != context.size()) p.a = p.a.transposed();
  a.fetch({0, p.m}, {0, p.m}, p.a);
  context.multiply(p);
}

// Packing mirrors A, but a few columns of B do not repay packing it. Then A is halved, so that
// products read most of it in place, as two general matrices. Zen 5.
void multiply_symmetric_on_left(const Context& context, const Symmetric& a, Product p) {
  constexpr Index kFewCols = 32;
  constexpr Index kLargestWhole = 64;
  if (p.m <= kLargestTiny) return multiply_written_out(context, a, p);
  if (p.n > kFewCols || p.m <= kLargestWhole) {
    p.a_source = &a;
    return context.multiply(p);
  }
  const auto part = [&](Range rows, Range depth) {
    Product some = p.block(rows, {0, p.n});
    some.k = depth.size();
    some.b = p.b.at(depth.begin, 0);
    return some;
  };
  const Range top{0, first_half(p.m)};
  const Range bottom{top.end, p.m};
  for (const auto& [rows, others] : {std::pair(top, bottom), std::pair(bottom, top)}) {
    multiply_symmetric_on_left(context, a.block(rows), part(rows, rows));
    Product corner = part(rows, others);
    corner.a = a.block(rows, others);
    corner.beta = 1;
    context.multiply(corner);
  }
}

void multiply_symmetric(const Context& context, const Level3Call& call) {
  const Symmetric a(call.a, call.triangle, is_hermitian(call.routine));
  const Product on_left{call.m, call.n, call.m, call.a, call.b, call.c, {}, call.alpha, call.beta};
  const Product on_right{call.m, call.n, call.n, call.b, call.a, call.c, {}, call.alpha, call.beta};
  call.is_on_right ? multiply_symmetric_on_left(context, a.transposed(), on_right.transposed())
                   : multiply_symmetric_on_left(context, a, on_left);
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

// C = beta C + W + W', in these rows of the triangle that the product computes.
template <class T>
void add_with_transpose(const Matrix& w, const Product& product, Range rows, bool conjugates) {
  const T beta = scalar_as<T>(product.beta);
  for (Index row = rows.begin; row < rows.end; ++row) {
    const Range cols =
        product.computed == Triangle::upper ? Range{row, product.n} : Range{0, row + 1};
    for (Index col = cols.begin; col < cols.end; ++col) {
      T mirrored = element<T>(w, col, row);
      if constexpr (kIsComplex<T>) mirrored = conjugates ? std::conj(mirrored) : mirrored;
      T& entry = element<T>(product.c, row, col);
      const T old = beta == T{0}           ? T{0}
                    : std::imag(beta) == 0 ? std::real(beta) * entry
                                           : beta * entry;
      entry = old + (element<T>(w, row, col) + mirrored);
    }
  }
}

// Adds W = alpha A B and its transpose, or its adjoint, to beta times C's triangle.
void update_by_one_product(const Context& context, const Product& product, bool conjugates) {
  constexpr Index kBandRows = 16;
  // W takes C's layout, so that all but its mirror image is read in order.
  Buffers buffers;
  const Matrix w = buffers.row_major(product.n, product.n, product.c.type);
  const bool by_rows = product.c.col_stride == context.size();
  context.multiply({product.n,
                    product.n,
                    product.k,
                    product.a,
                    product.b,
                    by_rows ? w : w.transposed(),
                    {},
                    product.alpha});
  const double cycles = real(product.n * product.n);
  context.in_bands(cycles, product.n, kBandRows, [&](const Context& /*alone*/, Range rows) {
    with_scalar(product.c.type, [&]<class T>(T) {
      add_with_transpose<T>(w, by_rows ? product : product.transposed(), rows, conjugates);
    });
  });
}

// The product that `syrk` and its relatives add to C first. `syr2k` then adds its transpose.
Product first_update(const Level3Call& call) {
  const auto lines = [&](const Matrix& x, bool transposes) {
    return !transposes ? x : is_hermitian(call.routine) ? x.adjoint() : x.transposed();
  };
  return {.m = call.n,
          .n = call.n,
          .k = call.k,
          .a = lines(call.a, call.transposes),
          .b = lines(reads_b(call.routine) ? call.b : call.a, !call.transposes),
          .c = call.c,
          .bias = {},
          .alpha = call.alpha,
          .beta = call.beta,
          .computed = call.triangle};
}

void update_triangle(const Context& context, const Level3Call& call) {
  if ((call.alpha == 0.0 || call.k == 0) && call.beta == 1.0) return;
  const bool conjugates = is_hermitian(call.routine);
  const auto flipped = [&](const Matrix& x) { return conjugates ? x.adjoint() : x.transposed(); };
  Product p = first_update(call);
  if (repays_one_product(call)) {
    update_by_one_product(context, p, conjugates);
  } else {
    context.multiply(p);
    p.a = flipped(std::exchange(p.b, flipped(p.a)));
    p.alpha = conjugates ? std::conj(call.alpha) : call.alpha;
    p.beta = 1;
    if (reads_b(call.routine)) context.multiply(p);
  }
  if (conjugates) make_diagonal_real(p.c, p.n);
}

// The T of `trmm` and `trsm`, as it multiplies B from the left, or else the transpose of B.
Triangular left_triangle(const Level3Call& call) {
  Triangular t{call.a, call.triangle, call.is_on_right ? call.n : call.m,
               call.has_unit_diagonal ? Diagonal::unit : Diagonal::stored};
  t.matrix.conjugate = call.conjugates && is_complex(t.matrix.type);
  return call.transposes != call.is_on_right ? t.transposed() : t;
}

Apply apply_of(Level3 routine) { return routine == Level3::trsm ? Apply::inverse : Apply::matrix; }

void apply_triangle(const Context& context, const Level3Call& call) {
  if (call.alpha == 0.0) return context.multiply({call.m, call.n, 0, call.a, call.a, call.c, {}});
  const Triangular t = left_triangle(call);
  const Matrix b = call.is_on_right ? call.b.transposed() : call.b;
  const Matrix c = call.is_on_right ? call.c.transposed() : call.c;
  const Index cols = call.is_on_right ? call.m : call.n;
  // A thread also copies and scales its own columns, so that it finds them in its cache.
  const ColumnBands bands = column_bands(context, t.side, cols);
  context.in_bands(bands.cycles, cols, bands.width, [&](const Context& team, Range band) {
    const Matrix part = c.at(0, band.begin);
    if (b.data != c.data) copy_matrix(team, b.at(0, band.begin), part, t.side, band.size());
    if (call.alpha != 1.0) scale_in_place(team, part, t.side, band.size(), call.alpha);
    apply_triangular(team, t, apply_of(call.routine), part, band.size());
  });
}

void run_steps(const Context& context, const Level3Call& call) {
  if (updates_triangle(call.routine)) return update_triangle(context, call);
  if (is_triangular(call.routine)) return apply_triangle(context, call);
  multiply_symmetric(context, call);
}

bool apply_triangle_directly(const Level3Call& call, const Leaves& leaves) {
  // Up to this side, the leaf takes under 16 KiB of stack, and a second thread would not pay.
  constexpr Index kLongestSide = 32;
  const auto [shorter, longer] = std::minmax(call.m, call.n);
  if (shorter < 1 || longer > kLongestSide || call.alpha == 0.0 || call.b.data != call.c.data)
    return false;
  const bool is_real = call.alpha.imag() == 0;
  if (!is_real) {
    const bool by_rows = call.c.col_stride == size_of(call.c.type);
    elements().scale({call.c.data, by_rows ? call.c.row_stride : call.c.col_stride,
                      by_rows ? call.m : call.n, by_rows ? call.n : call.m, call.c.type},
                     call.alpha.real(), call.alpha.imag());
  }
  const Matrix b = call.is_on_right ? call.c.transposed() : call.c;
  const Index cols = call.is_on_right ? call.m : call.n;
  const double alpha = is_real ? call.alpha.real() : 1;
  if (call.routine == Level3::trsm && cols == 1 && alpha == 1 && b.row_stride == size_of(b.type)) {
    leaves.substitute(left_triangle(call), b);
  } else {
    leaves.triangular(left_triangle(call), apply_of(call.routine), b, cols, alpha);
  }
  return true;
}

}  // namespace

[[gnu::flatten]] bool run_level3_directly(const Level3Call& call, const Family& family) {
  if (is_triangular(call.routine))
    return apply_triangle_directly(call, leaves_for(call.c.type, family));
  if (reads_b(call.routine)) return false;
  const Product p = first_update(call);
  if (!multiply_directly(p.c.col_stride == size_of(p.c.type) ? p : p.transposed(), family))
    return false;
  if (is_hermitian(call.routine)) make_diagonal_real(p.c, p.n);
  return true;
}

Sizes sizes_of(const Level3Call& call) {
  if (updates_triangle(call.routine)) return {1, call.n, call.k, 0};
  return call.is_on_right ? Sizes{1, call.n, call.n, call.m} : Sizes{1, call.m, call.m, call.n};
}

void run_level3(const Level3Call& call, const Options& options, Interrupt::Check check) {
  const Accounting accounting;
  const Index side = call.is_on_right ? call.n : call.m;
  const bool is_update = updates_triangle(call.routine);
  Interrupt interrupt(check);
  const Context context(call.c.type, real(call.m) * real(call.n) * real(is_update ? call.k : side),
                        options_for_family_of_leaves(options), interrupt);
  if (call.m > 0 && call.n > 0) run_steps(context, call);
  accounting.finish(name_of(call.routine), sizes_of(call), context, Path::blocked);
}

}  // namespace sfc::linalg
