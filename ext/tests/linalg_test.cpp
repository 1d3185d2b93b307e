// The solves and factorisations on every usable family of leaves, for the emulators and sanitizers.
#include "core/scalars.hpp"
#include "engine/stats.hpp"
#include "linalg/condensation.hpp"
#include "linalg/level3.hpp"
#include "linalg/routines.hpp"
#include "linalg/solver.hpp"
#include "linalg/tall_qr.hpp"
#include "routine/context.hpp"
#include "routine/copy.hpp"
#include "tests/check.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

using linalg::Routine;
using Complex = std::complex<double>;

// A stack of row-major matrices, in an allocation of exactly its size.
class Items {
 public:
  Items(Index count, Index rows, Index cols, Type type)
      : memory_(count * rows * cols * size_of(type)),
        stacked_{{memory_.data(), cols * size_of(type), size_of(type), type},
                 rows * cols * size_of(type)} {}

  // Fills them with small integers.
  Items(Random& random, Index count, Index rows, Index cols, Type type)
      : Items(count, rows, cols, type) {
    for (Index row = 0; row < count * rows; ++row) {
      for (Index col = 0; col < cols; ++col) {
        const double re = real(between(random, -3, 3));
        set(0, row, col, {re, real(between(random, -3, 3))});
      }
    }
  }

  Complex operator()(Index item, Index row, Index col) const {
    return with_scalar(stacked_.matrix.type,
                       [&]<class T>(T) { return Complex(element<T>(stacked_[item], row, col)); });
  }
  void set(Index item, Index row, Index col, Complex value) const {
    with_scalar(stacked_.matrix.type,
                [&]<class T>(T) { element<T>(stacked_[item], row, col) = scalar_as<T>(value); });
  }
  auto adjoint() const {
    return [this](Index item, Index i, Index j) { return std::conj((*this)(item, j, i)); };
  }
  // The Hermitian matrices that the lower triangles stand for.
  auto hermitian() const {
    return [this](Index item, Index i, Index j) {
      const Complex lower = (*this)(item, std::max(i, j), std::min(i, j));
      return i == j ? lower.real() : i > j ? lower : std::conj(lower);
    };
  }
  const linalg::Stacked& stacked() const { return stacked_; }

 private:
  std::vector<char> memory_;
  linalg::Stacked stacked_;
};

struct Trial {
  const Family& family;
  Type type;
  Index count;
  int threads;
  Random& random;

  Options options() const {
    return {.kernel = &family, .threads = threads, .use_all_threads = true};
  }

  using Stacked = linalg::Stacked;

  std::vector<linalg::Trouble> troubles_of(Routine routine, Index m, Index n, Index sides,
                                           const Stacked& a, const Stacked& b, const Stacked& x,
                                           const Stacked& y = {},
                                           Triangle stored = Triangle::both) const {
    const linalg::StackAxis axis{count, a.item_stride, b.item_stride, x.item_stride, y.item_stride};
    return linalg::run_routine(
        {routine, type, m, n, sides, {a.matrix, b.matrix, x.matrix, y.matrix}, {&axis, 1}, stored},
        options());
  }

  void run(Routine routine, Index m, Index n, Index sides, const Stacked& a, const Stacked& b,
           const Stacked& x, const Stacked& y = {}) const {
    const Stats before = stats();
    SFC_CHECK(troubles_of(routine, m, n, sides, a, b, x, y).empty());
    const std::string path = count > 1 ? "lanes" : "blocked";
    SFC_CHECK(stats().paths[path] == Stats(before).paths[path] + 1);
    SFC_CHECK(stats().kernels[family.name] == Stats(before).kernels[family.name] + 1);
  }

  // Checks that a product is right to within a few roundings of its largest terms. To save time
  // under an emulator, it takes one element of each row and of each column.
  template <class Left, class Right, class Whole>
  void expect_product(Index m, Index n, Index k, const Left& left, const Right& right,
                      const Whole& whole) const {
    const double rounding = part_type(type) == Type::f32 ? 0x1p-23 : 0x1p-52;
    for (Index item = 0; item < count; ++item) {
      double worst = 0;
      double scale = 0;
      for (Index turn = 0; turn < m + n; ++turn) {
        const Index row = turn < m ? turn : between(random, 0, m - 1);
        const Index col = turn < m ? between(random, 0, n - 1) : turn - m;
        Complex sum = -Complex(whole(item, row, col));
        double size = 0;
        for (Index i = 0; i < k; ++i) {
          sum += left(item, row, i) * right(item, i, col);
          size += std::abs(left(item, row, i) * right(item, i, col));
        }
        SFC_CHECK(std::isfinite(std::abs(sum)));
        worst = std::max(worst, std::abs(sum));
        scale = std::max(scale, size);
      }
      SFC_CHECK(worst <= 32 * rounding * scale);
    }
  }

  void check_lu(Index n, Index sides) const {
    const Items a(random, count, n, n, type);
    // Twice this matrix is the identity modulo 2, so it is never singular.
    for (Index i = 0; i < count * n; ++i) a.set(i / n, i % n, i % n, a(i / n, i % n, i % n) + 0.5);
    const Items b(random, count, n, sides, type);
    const Items x(count, n, sides, type);
    run(Routine::solve, n, n, sides, a.stacked(), b.stacked(), x.stacked());
    expect_product(n, sides, n, a, x, b);
    const Items inverse(count, n, n, type);
    run(Routine::inv, n, n, 0, a.stacked(), {}, inverse.stacked());
    expect_product(n, n, n, a, inverse, [](Index, Index i, Index j) { return i == j ? 1.0 : 0.0; });
  }

  void check_cholesky(Index n) const {
    const Items a(random, count, n, n, type);
    for (Index i = 0; i < count * n; ++i) a.set(i / n, i % n, i % n, real(5 * n));
    const Items l(count, n, n, type);
    SFC_CHECK(
        troubles_of(Routine::cholesky, n, n, 0, a.stacked(), {}, l.stacked(), {}, Triangle::lower)
            .empty());
    expect_product(n, n, n, l, l.adjoint(), a.hermitian());
  }

  // In the last item, one row and its column repeat the first, so that pivot cancels.
  void check_doubts(Index n, Triangle triangle) const {
    const Items a(random, count, n, n, type);
    const Index last = count - 1;
    const Index twin = between(random, 1, n - 1);
    for (Index i = 0; i < count * n; ++i) {
      a.set(i / n, i % n, i % n, real(7 * n));
      for (Index j = 0; j < i % n; ++j) a.set(i / n, j, i % n, std::conj(a(i / n, i % n, j)));
    }
    for (Index i = 0; i < n; ++i) a.set(last, twin, i, a(last, 0, i));
    for (Index i = 0; i < n; ++i) a.set(last, i, twin, a(last, i, 0));
    const Items x(count, n, n, type);
    const auto troubles = troubles_of(triangle == Triangle::both ? Routine::inv : Routine::cholesky,
                                      n, n, 0, a.stacked(), {}, x.stacked(), {}, triangle);
    SFC_CHECK(troubles.size() == 1 && troubles[0].item == last &&
              troubles[0].kind == linalg::Trouble::Kind::cancelled);
    // LU may go on to a later block column before it sees enough to be sure.
    SFC_CHECK(triangle == Triangle::both ? troubles[0].position >= twin
                                         : troubles[0].position == twin);
  }

  void check_qr(Index m, Index n) const {
    const Index k = std::min(m, n);
    const Items a(random, count, m, n, type);
    const Items q(count, m, k, type);
    const Items r(count, k, n, type);
    run(Routine::qr, m, n, k, a.stacked(), {}, q.stacked(), r.stacked());
    expect_product(m, n, k, q, r, a);
  }

  void check_jacobi(Index m, Index n) const {
    const Index k = std::min(m, n);
    const Items a(random, count, m, n, type);
    const Items u(count, m, k, type);
    const Items values(count, k, 1, part_type(type));
    const Items vh(count, k, n, type);
    const auto decompose = [&](Routine routine, Index rows, Index cols, Triangle stored) {
      const auto [sa, su, sy, sz] =
          std::tie(a.stacked(), u.stacked(), values.stacked(), vh.stacked());
      const linalg::StackAxis axis{count,          sa.item_stride, 0,
                                   su.item_stride, sy.item_stride, sz.item_stride};
      const linalg::Item first{sa.matrix, {}, su.matrix, sy.matrix, sz.matrix};
      // Without a host, only the lanes can take it.
      SFC_CHECK(
          linalg::run_routine({routine, type, rows, cols, k, first, {&axis, 1}, stored}, options())
              .empty());
    };
    const auto scaled = [&](Index item, Index i, Index j) {
      return u(item, i, j) * values(item, j, 0);
    };
    decompose(Routine::svd, m, n, Triangle::both);
    expect_product(m, n, k, scaled, vh, a);
    decompose(Routine::eigh, k, k, Triangle::lower);
    expect_product(k, k, k, scaled, u.adjoint(), a.hermitian());
  }

  // A is the product of the left reflectors, the condensed matrix, and the right ones.
  void check_reduction(Form form, Index m, Index n) const {
    Interrupt never;
    const Context context(type, 0, options(), never);
    const Items a(random, 1, m, n, type);
    const linalg::Condensation reduced(context, form, a.stacked().matrix, m, n);
    SFC_CHECK(reduced.is_done());
    const auto real_at = [&](char* data, Index i) {
      return part_type(type) == Type::f32 ? reinterpret_cast<float*>(data)[i]
                                          : reinterpret_cast<double*>(data)[i];
    };
    const Items left(1, m, n, type);
    const Items right(1, n, n, type);
    for (Index i = 0; i < n; ++i) {
      right.set(0, i, i, 1);
      left.set(0, i, i, real_at(reduced.condensed().diagonal, i));
      if (i == 0) continue;
      left.set(0, i - 1, i, real_at(reduced.condensed().off_diagonal, i - 1));
      if (form == Form::tridiagonal) left.set(0, i, i - 1, left(0, i - 1, i));
    }
    reduced.apply_left(Apply::matrix, left.stacked().matrix, n);
    if (form == Form::tridiagonal) {
      reduced.apply_left(Apply::matrix, right.stacked().matrix, n);
      return expect_product(n, n, n, left, right.adjoint(), a.hermitian());
    }
    reduced.apply_right(right.stacked().matrix, n);
    expect_product(
        m, n, n, left, [&](Index, Index i, Index j) { return right(0, j, i); }, a);
  }

  void check_qr_in_chunks(Index m, Index n) const {
    Interrupt never;
    const Context context(type, 0, options(), never);
    const Items a(random, 1, m, n, type);
    // Errors scale with the norm of a column, so each gets a term of that size.
    for (Index i = 0; i < n; ++i) a.set(0, i, i, 128);
    const linalg::TallQr qr(context, m, {a.stacked().matrix, n}, {}, linalg::TallQr::KeptQ::thin);
    const Items r(1, n, n, type);
    const Items identity(1, n, n, type);
    const Items q(1, m, n, type);
    copy_matrix(context, qr.r(), r.stacked().matrix, n, n);
    set_identity(context, identity.stacked().matrix, n, n);
    qr.multiply_thin_q(identity.stacked().matrix, n, q.stacked().matrix);
    expect_product(m, n, n, q, r, a);
  }

  // A leaf on a very tall block column must let Ctrl-C through at each column.
  void check_polls() const {
    constexpr Index kCols = 5;
    Interrupt never;
    const Context context(type, 0, options(), never);
    SFC_CHECK(context.poll_for(context.cycles_to_copy(10'000'000, kWidestLeaf)).call != nullptr);
    Buffers buffers;
    const Matrix padded = buffers.padded(40, kCols, type);
    copy_matrix(context, Items(random, 1, 40, kCols, type).stacked().matrix, padded, 40, kCols);
    Index polls = 0;
    const Poll count{[](const void* polls) { ++*static_cast<Index*>(const_cast<void*>(polls)); },
                     &polls};
    Index pivots[kCols];
    context.leaves().lu(padded, 40, kCols, pivots, count);
    SFC_CHECK(std::exchange(polls, 0) >= kCols);
    Complex tau[kCols];
    context.leaves().qr(padded, 40, kCols, tau, count);
    SFC_CHECK(polls >= kCols * kCols / 2);
  }

  // The other triangle holds NaN, and so does a unit diagonal.
  void check_substitution(Index n, Triangle triangle, bool by_rows) const {
    const Items stored(random, 1, n, n, type);
    const bool is_unit = between(random, 0, 1) == 1;
    const Matrix& rows = stored.stacked().matrix;
    Triangular t{by_rows ? rows : rows.transposed(), triangle, n,
                 is_unit ? Diagonal::unit : Diagonal::stored};
    t.matrix.conjugate = is_complex(type) && between(random, 0, 1) == 1;
    const auto is_used = [&](Index i, Index j) {
      return i == j ? !is_unit : (i > j) == (triangle == Triangle::lower);
    };
    for (Index i = 0; i < n * n; ++i) {
      const Index row = i / n;
      const Index col = i % n;
      const Complex value = stored(0, row, col) / real(n) + (row == col ? 4.0 : 0.0);
      stored.set(0, row, col, (by_rows ? is_used(row, col) : is_used(col, row)) ? value : NAN);
    }
    const auto entry = [&](Index, Index i, Index j) -> Complex {
      if (!is_used(i, j)) return i == j ? 1 : 0;
      const Complex value = by_rows ? stored(0, i, j) : stored(0, j, i);
      return t.matrix.conjugate ? std::conj(value) : value;
    };
    const Items b(random, 1, n, 1, type);
    const Items x(1, n, 1, type);
    for (Index i = 0; i < n; ++i) x.set(0, i, 0, b(0, i, 0));
    Interrupt never;
    Context(type, 0, options(), never).leaves().substitute(t, x.stacked().matrix);
    expect_product(n, 1, n, entry, x, b);
  }

  // C is column-major, so that the leaves transpose it.
  void check_level3(Index n, Index k) const {
    const Items a(random, 1, n, n, type);
    const Items b(random, 1, n, k, type);
    const Items c(1, k, n, type);
    const Items square(1, n, n, type);
    const auto call = [&](Level3 routine, const Matrix& left, const Matrix& result, Index cols) {
      linalg::run_level3({routine, false, Triangle::lower, false, false, false, n, cols, k, 1, 0,
                          left, b.stacked().matrix, result},
                         options());
    };
    const auto result = [&](Index item, Index i, Index j) { return c(item, j, i); };
    call(Level3::trmm, a.stacked().matrix, c.stacked().matrix.transposed(), k);
    expect_product(
        n, k, n, [&](Index, Index i, Index j) { return i >= j ? a(0, i, j) : 0; }, b, result);
    call(Level3::symm, a.stacked().matrix, c.stacked().matrix.transposed(), k);
    expect_product(
        n, k, n, [&](Index, Index i, Index j) { return a(0, std::max(i, j), std::min(i, j)); }, b,
        result);
    call(Level3::syrk, b.stacked().matrix, square.stacked().matrix, n);
    expect_product(
        n, n, k, b, [&](Index, Index i, Index j) { return b(0, j, i); },
        [&](Index, Index i, Index j) { return square(0, std::max(i, j), std::min(i, j)); });
    for (Index i = 1; i < n; ++i) SFC_CHECK(square(0, between(random, 0, i - 1), i) == 0.0);
  }
};

SFC_TEST(every_family_of_leaves_solves_and_factorises) {
  Random random(1);
  for (const Family& family : families()) {
    if (family.set == nullptr || family.set->leaves == nullptr ||
        !why_unusable(family, host_cpu()).empty())
      continue;
    for (const Type type : {Type::f32, Type::f64, Type::c64, Type::c128}) {
      for (int turn = 0; turn < effort; ++turn) {
        const Trial stack{family, type, 19, 1 + turn % 2, random};
        const Index small = between(random, 2, 10);
        stack.check_lu(small, 3);
        stack.check_cholesky(small);
        stack.check_qr(small + 1, between(random, 1, 8));
        stack.check_jacobi(between(random, 1, 7), between(random, 1, 7));
        const Trial single{family, type, 1, 2 - turn % 2, random};
        const Index side = between(random, 130, 140);
        single.check_lu(side, between(random, 1, 30));
        single.check_cholesky(side);
        single.check_qr(side, between(random, 50, 150));
        single.check_qr_in_chunks(between(random, 2600, 3000), 4);
        // The first turn is large enough for two parts, which share each step.
        const Index reduced = turn == 0 && type == Type::c128 ? 150 : between(random, 1, 50);
        single.check_reduction(Form::tridiagonal, reduced, reduced);
        single.check_reduction(Form::bidiagonal, reduced + between(random, 0, 9), reduced);
        single.check_polls();
        single.check_level3(side, between(random, 1, 50));
        for (const Triangle triangle : {Triangle::both, Triangle::lower, Triangle::upper}) {
          stack.check_doubts(small, triangle);
          single.check_doubts(between(random, 20, 100), triangle);
        }
        for (const Triangle triangle : {Triangle::lower, Triangle::upper}) {
          for (const bool by_rows : {true, false})
            single.check_substitution(between(random, 1, 70), triangle, by_rows);
        }
      }
    }
  }
}

}  // namespace
}  // namespace sfc::test
