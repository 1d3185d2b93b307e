#include "linalg/triangular.hpp"

#include "core/scalars.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

// Up to this side, skipping a triangle's zeros saves less than the extra steps cost. Assumed.
constexpr Index kLargestSpareLeaf = 64;

// Substitution for a single right side runs on one thread. If T takes more bytes than this,
// counting both triangles, it is faster to halve it and let the threads share the product. Zen 3.
constexpr Index kLargestSubstitutionBytes = Index{8} << 20;

// Substitution rounds differently from the other leaf. Reproducible calls avoid it, because whether
// a band of B has a single column depends on the number of threads.
bool suits_substitution(const Context& context, const Triangular& t, const Matrix& b, Index cols) {
  const Index size = context.size();
  return cols == 1 && b.row_stride == size && !context.is_reproducible() &&
         (t.matrix.row_stride == size || t.matrix.col_stride == size) &&
         t.side * t.side * size <= kLargestSubstitutionBytes;
}

bool is_leaf(const Context& context, Index side) {
  return side <= std::min(kTriangularLeafBytes / context.size(), kLargestTriangularLeaf);
}

}  // namespace

ColumnBands column_bands(const Context& context, Index side, Index cols) {
  // Up to this side, the products are too small to share, if each thread can get this many columns
  // instead. Zen 5.
  constexpr Index kLargestSide = 384;
  constexpr Index kLeastCols = 48;
  // Each element of B is copied about this often, into a leaf's buffer and back. Assumed.
  constexpr double kPasses = 4;
  if (cols <= context.leaves().strip_cols) return {cols, 0};
  const double cycles = context.cycles_to_multiply(real(side) * real(side) * real(cols) / 2) +
                        kPasses * context.cycles_to_copy(side, cols);
  const int threads = context.threads_for(cycles);
  const Index lanes = Index{1} << context.leaves().log2_lanes;
  const auto cut_into = [&](Index bands) {
    return ColumnBands{round_up(ceil_div(cols, bands), lanes), cycles};
  };
  if (is_leaf(context, side)) {
    // More bands even out the threads' speeds, but each should still have several strips.
    const Index most = cols / (kTasksPerThread * context.leaves().strip_cols) / threads * threads;
    return cut_into(std::clamp<Index>(most, threads, task_count(cycles, threads)));
  }
  const bool is_shared =
      !context.is_reproducible() && side <= kLargestSide && cols >= kLeastCols * threads;
  return cut_into(is_shared ? threads : 1);
}

void apply_triangular(const Context& context, const Triangular& t, Apply apply, const Matrix& b,
                      Index cols) {
  if (t.side == 0 || cols == 0) return;
  if (apply == Apply::inverse && suits_substitution(context, t, b, cols))
    return context.leaves().substitute(t, b);
  if (const ColumnBands bands = column_bands(context, t.side, cols); bands.width < cols) {
    return context.in_bands(bands.cycles, cols, bands.width, [&](const Context& alone, Range band) {
      apply_triangular(alone, t, apply, b.at(0, band.begin), band.size());
    });
  }
  if (is_leaf(context, t.side)) return context.leaves().triangular(t, apply, b, cols, 1);
  // The `source` rows of B add to the `target` rows. A solve must finish them before that, and a
  // product must not have overwritten them yet.
  Range source{0, first_half(t.side)};
  Range target{source.end, t.side};
  if (t.stored == Triangle::upper) std::swap(source, target);
  const auto recurse = [&](Range rows) {
    apply_triangular(context, t.block(rows), apply, b.at(rows.begin, 0), cols);
  };
  const bool solves = apply == Apply::inverse;
  recurse(solves ? source : target);
  context.multiply({target.size(),
                    cols,
                    source.size(),
                    t.matrix.at(target.begin, source.begin),
                    b.at(source.begin, 0),
                    b.at(target.begin, 0),
                    {},
                    solves ? -1 : 1,
                    1});
  recurse(solves ? target : source);
}

// These are the steps of `apply_triangular` on the identity, without those on its zeros.
void invert_triangular(const Context& context, const Triangular& t, const Matrix& x,
                       const Matrix& spare) {
  if (t.stored == Triangle::upper)
    return invert_triangular(context, t.transposed(), x.transposed(), spare);
  const bool is_in_place = x.data == t.matrix.data;
  if (t.side <= kLargestSpareLeaf) {
    if (!is_in_place) return apply_triangular(context, t, Apply::inverse, x, t.side);
    set_identity(context, spare, t.side, t.side);
    apply_triangular(context, t, Apply::inverse, spare, t.side);
    const Index first = t.diagonal == Diagonal::unit ? 1 : 0;
    return copy_triangle(context, spare.at(first, 0), x.at(first, 0), t.side - first,
                         Triangle::lower);
  }
  const Range top{0, first_half(t.side)};
  const Range bottom{top.end, t.side};
  const Matrix corner = x.at(bottom.begin, 0);
  invert_triangular(context, t.block(top), x, spare);
  if (!is_in_place)
    copy_matrix(context, t.matrix.at(bottom.begin, 0), corner, bottom.size(), top.size());
  scale_in_place(context, corner, bottom.size(), top.size(), -1);
  apply_triangular(context, {x.transposed(), Triangle::upper, top.size(), t.diagonal},
                   Apply::matrix, corner.transposed(), bottom.size());
  apply_triangular(context, t.block(bottom), Apply::inverse, corner, top.size());
  invert_triangular(context, t.block(bottom), x.at(bottom.begin, bottom.begin), spare);
}

void multiply_by_adjoint(const Context& context, const Triangular& t, const Matrix& spare) {
  // Sets the top of T to X' X plus beta times itself.
  const auto update_top = [&](Index side, const Matrix& x, Index rows, double beta) {
    context.multiply({.m = side,
                      .n = side,
                      .k = rows,
                      .a = x.adjoint(),
                      .b = x,
                      .c = t.matrix,
                      .bias = {},
                      .beta = beta,
                      .computed = Triangle::lower});
    if (is_complex(x.type)) make_diagonal_real(t.matrix, side);
  };
  if (t.side <= kLargestSpareLeaf) {
    set_identity(context, spare, t.side, t.side);
    copy_triangle(context, t.matrix, spare, t.side, Triangle::lower);
    return update_top(t.side, spare, t.side, 0);
  }
  const Range top{0, first_half(t.side)};
  const Range bottom{top.end, t.side};
  const Matrix corner = t.matrix.at(bottom.begin, 0);
  multiply_by_adjoint(context, t.block(top), spare);
  update_top(top.size(), corner, bottom.size(), 1);
  apply_triangular(context, t.block(bottom).adjoint(), Apply::matrix, corner, top.size());
  multiply_by_adjoint(context, t.block(bottom), spare);
}

Matrix allocate_spare_leaf(Type type, Buffers& buffers) {
  return buffers.row_major(kLargestSpareLeaf, kLargestSpareLeaf, type);
}

void make_diagonal_real(const Matrix& c, Index side) {
  with_scalar(part_type(c.type), [&]<class Real>(Real) {
    for (Index i = 0; i < side; ++i) element<Real>(c.part(1), i, i) = 0;
  });
}

}  // namespace sfc::linalg
