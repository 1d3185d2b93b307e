// One step of one part of a reduction. kernels/reduction.hpp explains the method.
//
// The matrix in memory is out of date by the *terms* that wait: the true one is A minus the sum of
// left(t) transpose(right(t)). For a Hermitian matrix, right(t) is conjugated in that sum.
#pragma once

#include "kernels/bodies/column_span.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/reduction.hpp"

namespace sfc {
namespace {

// A pass takes `kGroup` columns at a time.
template <class Ops, int kParts, int kGroup, Form kForm>
class ReductionLeaf {
 public:
  static void take_step(const Reduction& reduction, const ReductionStep& step) {
    ReductionLeaf(reduction, step).run();
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using E = Elements<Ops, kParts>;
  using Span = ColumnSpan<Ops, kParts>;
  static constexpr bool kIsHermitian = kForm == Form::tridiagonal;
  static constexpr Index kDelay = Reduction::kDelay;
  static constexpr Index kBlock = larger(kGroup, E::kCount);

  // What a pass leaves for all parts. There are two sets, which the steps use in turn.
  enum Shared : std::uint8_t {
    kSums,    // its share of A v
    kScale,   // for the bidiagonal form, the factor in that share, or zero if it is empty
    kDots,    // its elements of conj(tau) u' A
    kRow,     // its elements of the next row
    kColumn,  // the next column, if it has that
    kShared
  };
  enum Private : std::uint8_t { kVector = 2 * kShared, kTau, kDotTerms, kRowTerms, kTerms };
  static_assert(kTerms == Reduction::kFixedVectors);

  ReductionLeaf(const Reduction& reduction, const ReductionStep& step)
      : r_(reduction),
        step_(step),
        k_(step.column),
        stride_(reduction.workspace.col_stride / Index{sizeof(Unit)}),
        part_stride_(Reduction::kVectorsOfPart * stride_),
        own_(reinterpret_cast<Unit*>(reduction.workspace.data) + step.part * part_stride_),
        rows_{k_ / kBlock * kBlock * kParts, round_up(reduction.rows, kBlock) * kParts},
        cols_{rows_.begin, round_up(reduction.cols, kBlock) * kParts},
        terms_(k_ == 0 ? 0 : 2 * ((k_ - 1) % kDelay)) {}

  void run() {
    const Unit* column = column_of_a(0);
    if (k_ > 0) {
      column = previous(kColumn, k_ / kGroup % step_.previous_parts);
      kIsHermitian ? add_hermitian_terms() : add_general_terms(column);
    }
    Unit* const v = own(kVector);
    rows_.copy(column, v);
    for (Index t = 0; t < terms_; ++t) rows_.subtract(left(t), factor_of(right(t), k_), v);

    if (kIsHermitian) report(r_.diagonal, k_, at(v, k_));
    const Index head = kIsHermitian ? k_ + 1 : k_;
    if (head == r_.rows) return;
    const Reflector<N> reflector = rows_.make_reflector(v, head);
    reflector.tau.store_first(own(kTau));
    report(kIsHermitian ? r_.off_diagonal : r_.diagonal, k_, reflector.beta);
    store(r_.q, k_, reflector.tau, v + (head + 1) * kParts, r_.rows - head - 1);
    if (k_ + 1 == r_.cols) return;

    rows_.clear(next(kSums));
    terms_ == 2 * kDelay ? pass<true>() : pass<false>();
    if ((k_ + 1) / kGroup % step_.parts == step_.part)
      rows_.copy(column_of_a(k_ + 1), next(kColumn));
  }

  // The last reflector changes the matrix by v w' + w v'.
  void add_hermitian_terms() {
    Unit* const v = left(terms_);
    Unit* const w = left(terms_ + 1);
    rows_.copy(own(kVector), v);
    add_up(kSums, rows_, w);
    for (Index t = 0; t < terms_; ++t) rows_.subtract(left(t), rows_.dot(right(t), v), w);
    const N tau = at(own(kTau), 0);
    rows_.scale(w, tau);
    rows_.clear_before(k_, w);
    rows_.subtract(v, (tau * rows_.dot(w, v)).scaled(Vector{} + Unit{0.5}), w);
    terms_ += 2;
  }

  // The last reflector u changes the matrix by u transpose(y). Then this makes the reflector v of
  // the row, which changes it by x transpose(v).
  void add_general_terms(const Unit* column) {
    rows_.copy(own(kVector), left(terms_));
    add_up(kDots, cols_, right(terms_));
    Unit* const x = left(++terms_);
    Unit* const v = right(terms_);
    add_up(kRow, cols_, v);
    const Reflector<N> reflector = cols_.make_reflector(v, k_);
    report(r_.off_diagonal, k_ - 1, reflector.beta);
    store(r_.p, k_ - 1, reflector.tau, v + (k_ + 1) * kParts, r_.cols - k_ - 1);

    rows_.copy(column, x);
    for (Index part = 0; part < step_.previous_parts; ++part) {
      const Unit scale = *previous(kScale, part);
      if (scale == 0) continue;
      const N factor = reflector.divisor.reciprocal.scaled(reflector.divisor.scale / scale);
      rows_.subtract(previous(kSums, part), -factor.conjugate(), x);
    }
    for (Index t = 0; t < terms_; ++t) rows_.subtract(left(t), cols_.dot(v, right(t)), x);
    rows_.scale(x, reflector.tau.conjugate());
    rows_.clear_before(k_, x);
    ++terms_;
  }

  // Passes go forwards and backwards in turn, so that each starts with what is still in cache.
  template <bool kUpdates>
  void pass() {
    const Index parts = step_.parts;
    Index first = (k_ + 1) / kGroup;
    first += (step_.part - first % parts + parts) % parts;
    const Index count = ceil_div(larger(ceil_div(r_.cols, kGroup) - first, 0), parts);
    const auto first_col = [&](Index turn) {
      return (first + (k_ % 2 == 0 ? turn : count - 1 - turn) * parts) * kGroup;
    };
    if constexpr (kIsHermitian) {
      for (Index turn = 0; turn < count; ++turn) hermitian_group<kUpdates>(first_col(turn));
    } else {
      prepare_general_pass(kUpdates ? 0 : terms_);
      Unit factors[kGroup][kParts] = {};
      for (Index turn = 0; turn < count; ++turn)
        general_group<kUpdates>(first_col(turn), first_col(larger(turn - 1, 0)), factors);
      for (int c = 0; c < kGroup && count > 0; ++c)
        rows_.subtract(column_of_a(first_col(count - 1) + c), -at(factors[c], 0), next(kSums));
    }
  }

  // The block on the diagonal is stored whole, so it only goes into the dot products.
  template <bool kUpdates>
  [[gnu::always_inline]] void hermitian_group(Index col) {
    N dots[kGroup];
    const Index block = col / kBlock * kBlock * kParts;
    const Index below = block + kBlock * kParts;
    const Unit* const factors = own(kVector) + col * kParts;
    sweep<kUpdates, false>(col, {block, below}, dots, col, factors);
    sweep<kUpdates, true>(col, {below, rows_.end}, dots, col, factors);
    SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c) {
      Unit* const sum = next(kSums) + (col + c) * kParts;
      (at(sum, 0) + E::sum(dots[c]).conjugate()).store_first(sum);
    }
  }

  // Finds what the waiting terms add to u' A, and to the next row.
  void prepare_general_pass(Index terms) const {
    for (Unit* each : {own(kDotTerms), own(kRowTerms), next(kDots), next(kRow)}) cols_.clear(each);
    for (Index t = 0; t < terms; ++t) {
      cols_.subtract(right(t), rows_.dot(own(kVector), left(t)), own(kDotTerms));
      cols_.subtract(right(t), at(left(t), k_), own(kRowTerms));
    }
    *next(kScale) = 0;
  }

  // Adds the earlier group to the sums, with its `factors`, and replaces those by this group's.
  template <bool kUpdates>
  [[gnu::always_inline]] void general_group(Index col, Index earlier, Unit (*factors)[kParts]) {
    N dots[kGroup];
    sweep<kUpdates, true>(col, rows_, dots, earlier, factors[0]);
    N row[kGroup];
    Vector largest{};
    SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c) {
      const Index j = col + c;
      if (j <= k_) continue;
      const N y = at(own(kTau), 0).conjugate() * (E::sum(dots[c]) + at(own(kDotTerms), j));
      const N element = at(column_of_a(j), k_) + at(own(kRowTerms), j) + -y;
      y.store_first(next(kDots) + j * kParts);
      element.store_first(next(kRow) + j * kParts);
      if (j > k_ + 1) row[c] = element;
      largest = N::larger(largest, row[c].magnitude());
    }
    // The factors are scaled to about one, or else the sums would have the square of A's size.
    constexpr Unit kLargestFactor = 1024;
    Unit& scale = *next(kScale);
    if (scale == 0 ? largest[0] > 0 : largest[0] * scale > kLargestFactor) {
      const Vector lower = N::normalizer(largest);
      if (scale != 0) rows_.scale(next(kSums), {lower / scale});
      scale = lower[0];
    }
    SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c)
      row[c].conjugate().scaled(Ops::broadcast(&scale)).store_first(factors[c]);
  }

  // Goes down a group of columns: updates them, and adds their products with the reflector to
  // `dots`. Meanwhile it adds the group at `summed_col`, times `factors`, to the sums.
  template <bool kUpdates, bool kAddsToSums>
  [[gnu::always_inline]] void sweep(Index col, Span span, N* dots, Index summed_col,
                                    const Unit* factors) const {
    const Index a_stride = r_.a.col_stride / Index{sizeof(Unit)};
    Unit* const a = column_of_a(col);
    const Unit* const summed = column_of_a(summed_col);
    Unit* const sums = next(kSums);
    N weights[kGroup];
    SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c) weights[c] = at(factors, c);
    Unit rights[2 * kDelay][kGroup][kParts];  // side by side, so that one register addresses all
    for (int t = 0; kUpdates && t < 2 * kDelay; ++t) {
      for (int c = 0; c < kGroup; ++c) factor_of(right(t), col + c).store_first(rights[t][c]);
    }
    for (Index i = span.begin; i < span.end; i += Ops::kLanes) {
      Vector x[kGroup];
      SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c) x[c] = Ops::load(a + c * a_stride + i);
      if constexpr (kUpdates) {
        SFC_UNROLLED_FOR (int t = 0; t < 2 * kDelay; ++t) {
          const Vector term = Ops::load(left(t) + i);
          SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c)
            x[c] = E::minus_product(x[c], term, at(opaque(&rights)[0][t][c], 0));
        }
      }
      const Vector v = Ops::load(own(kVector) + i);
      N sum{Ops::load(sums + i)};
      SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c) {
        dots[c].re += v * x[c];
        if constexpr (kParts == 2) dots[c].im += E::times_i(v) * x[c];
        const Vector addend = kIsHermitian ? x[c] : Ops::load(summed + c * a_stride + i);
        sum.re += addend * weights[c].re;
        sum.im += addend * weights[c].im;
      }
      if constexpr (kUpdates) {
        SFC_UNROLLED_FOR (int c = 0; c < kGroup; ++c) Ops::store(a + c * a_stride + i, x[c]);
      }
      if constexpr (kAddsToSums)
        Ops::store(sums + i, kParts == 2 ? sum.re + E::times_i(sum.im) : sum.re);
    }
  }

  void add_up(Shared which, Span span, Unit* total) const {
    span.copy(previous(which, 0), total);
    for (Index part = 1; part < step_.previous_parts; ++part)
      span.add(previous(which, part), total);
  }

  void report(char* reals, Index i, N value) const {
    if (step_.part == 0) reinterpret_cast<Unit*>(reals)[i] = value.re[0];
  }

  // Each part stores a piece of the reflector's tail.
  void store(const ReflectorStore& to, Index col, N tau, const Unit* tail, Index length) const {
    constexpr Index kBytes = kParts * sizeof(Unit);
    if (step_.part == 0) tau.store_first(reinterpret_cast<Unit*>(to.tau) + col * kParts);
    const Range piece = Range{0, length}.piece(step_.part, step_.parts);
    const Index stride = to.vectors.row_stride;
    char* const first = to.vectors.at(col + 1, col).data;
    const Index run = stride == kBytes ? piece.size() : 1;
    for (Index i = piece.begin; i < piece.end; i += run) {
      stride == kBytes ? __builtin_memcpy(first + i * stride, tail + i * kParts, run * kBytes)
                       : __builtin_memcpy(first + i * stride, tail + i * kParts, kBytes);
    }
  }

  static N at(const Unit* vector, Index i) { return N::broadcast(vector + i * kParts); }
  static N factor_of(const Unit* right, Index col) {
    return kIsHermitian ? at(right, col).conjugate() : at(right, col);
  }

  Unit* column_of_a(Index col) const { return reinterpret_cast<Unit*>(r_.a.at(0, col).data); }
  Unit* own(Index which) const { return own_ + which * stride_; }
  Unit* next(Shared which) const { return own(k_ % 2 * kShared + which); }
  const Unit* previous(Shared which, Index part) const {
    return own((k_ + 1) % 2 * kShared + which) + (part - step_.part) * part_stride_;
  }
  Unit* left(Index t) const { return own(kTerms + t); }
  // The two terms of a Hermitian update are each other's transposes.
  Unit* right(Index t) const { return left(kIsHermitian ? t ^ 1 : 2 * kDelay + t); }

  const Reduction r_;
  const ReductionStep step_;
  const Index k_;
  const Index stride_;
  const Index part_stride_;
  Unit* const own_;
  const Span rows_;
  const Span cols_;
  Index terms_;  // how many wait
};

}  // namespace
}  // namespace sfc
