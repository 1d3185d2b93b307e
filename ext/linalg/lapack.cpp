#include "linalg/lapack.hpp"

#include "core/float_state.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/item_view.hpp"
#include "linalg/lapack_spectral.hpp"
#include "linalg/spectral.hpp"
#include "linalg/triangular.hpp"
#include "routine/accounting.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

// The LQ factorisation of A is the QR factorisation of its transpose, with tau conjugated. Returns
// the call in those terms.
LapackCall as_qr(LapackCall call) {
  call.a = call.a.transposed();
  if (!applies_q(call.routine)) std::swap(call.m, call.n);
  return call;
}

// Turns the rows of a matrix upside down for as long as it exists, unless there are none.
class ReversedRows {
 public:
  ReversedRows(const Matrix& matrix, Index rows, Index cols)
      : matrix_(matrix), rows_(rows), cols_(cols) {
    reverse();
  }
  ReversedRows(const ReversedRows&) = delete;
  ReversedRows& operator=(const ReversedRows&) = delete;
  ~ReversedRows() { reverse(); }

 private:
  void reverse() const {
    if (rows_ > 0) reverse_rows(matrix_, rows_, cols_);
  }

  Matrix matrix_;
  Index rows_;
  Index cols_;
};

class LapackSteps {
 public:
  LapackSteps(const Context& context, const LapackCall& call, bool may_decline, Index room_for_copy)
      : context_(context),
        call_(is_lq(call.routine) ? as_qr(call) : call),
        a_(call_.a),
        side_(std::min(call.m, call.n)),
        may_decline_(may_decline),
        keeps_input_(may_decline && call.m * call.n * context.size() <= room_for_copy) {}

  LapackOutcome run() {
    switch (call_.routine) {
      case Lapack::getrf:
      case Lapack::gesv: return lu();
      case Lapack::potrf:
      case Lapack::posv: return cholesky();
      case Lapack::geqrf:
      case Lapack::gelqf: return qr();
      default: return forms_q(call_.routine) || applies_q(call_.routine) ? use_q() : use_factors();
    }
  }

 private:
  static LapackOutcome declined(Trouble::Kind doubt) { return {0, reason_for(doubt)}; }
  OnDoubt on_doubt() const { return keeps_input_ ? OnDoubt::stop : OnDoubt::go_on; }

  // LU and QR work on a padded copy if there is room for one, and then `put_back` their results.
  Storage storage() const { return keeps_input_ ? Storage::padded : Storage::any; }
  Matrix working_matrix() {
    if (!keeps_input_) return a_;
    const Matrix copy = buffers_.padded(call_.m, call_.n, a_.type);
    copy_matrix(context_, a_, copy, call_.m, call_.n);
    return copy;
  }
  void put_back(const Matrix& factors) const {
    if (keeps_input_) copy_matrix(context_, factors, a_, call_.m, call_.n);
  }

  LapackOutcome lu() {
    const Matrix lu = working_matrix();
    allocate_pivots();
    const auto doubt =
        factor_lu(context_, lu, call_.m, call_.n, pivots_, buffers_, storage(), on_doubt());
    if (doubt) return declined(doubt->kind);
    put_back(lu);
    for (Index i = 0; i < side_; ++i) set_pivot(i, pivots_[i] + 1);
    const Index zero = keeps_input_ ? 0 : first_on_diagonal(is_zero);
    if (zero == 0) solve_with_lu(lu);
    return {zero};
  }

  LapackOutcome cholesky() {
    const Matrix lower = call_.triangle == Triangle::lower ? a_ : a_.transposed();
    Matrix saved = keeps_input_ ? buffers_.row_major(side_, side_, a_.type) : Matrix();
    if (call_.triangle == Triangle::lower) saved = saved.transposed();
    if (keeps_input_) copy_triangle(context_, lower, saved, side_, Triangle::lower);
    const auto trouble =
        factor_cholesky(context_, lower, side_, OtherTriangle::kept, buffers_, on_doubt());
    if (!trouble) {
      solve_with_cholesky();
      return {};
    }
    if (!trouble->is_doubt()) return {trouble->position + 1};
    copy_triangle(context_, saved, lower, side_, Triangle::lower);
    return declined(trouble->kind);
  }

  LapackOutcome qr() {
    const Matrix qr = working_matrix();
    char* const tau = buffers_.allocate(side_ * context_.size());
    factor_qr(context_, qr, call_.m, call_.n, tau, buffers_, storage(), on_doubt());
    // The reflections carry a NaN from any row to the foot of its column of R.
    for (Index col = 0; keeps_input_ && col < call_.n; ++col) {
      if (!is_finite(diagonal_entry(qr.at(std::min(col, call_.m - 1), col), 0)))
        return declined(Trouble::Kind::not_finite);
    }
    put_back(qr);
    copy_tau(tau, call_.tau, side_);
    return {};
  }

  // The reflectors of QL are those of QR, upside down and from the last to the first.
  LapackOutcome use_q() {
    char* const tau = buffers_.allocate(call_.k * context_.size());
    if (!copy_tau(call_.tau, tau, call_.k) && may_decline_)
      return declined(Trouble::Kind::not_finite);
    const bool is_reversed = is_ql(call_.routine);
    if (forms_q(call_.routine)) {
      const ReversedRows rows(a_, is_reversed ? call_.m : 0, call_.n);
      const ReversedRows cols(a_.transposed(), is_reversed ? call_.n : 0, call_.m);
      form_q(context_, {a_, tau, call_.m, call_.k}, a_, call_.n, buffers_);
      return {};
    }
    // C Q is the transpose of a product with the transpose of Q, which is Q' conjugated.
    const bool is_on_right = call_.is_on_right;
    const bool transposes_q = is_on_right != is_lq(call_.routine);
    Householder q{a_, tau, is_on_right ? call_.n : call_.m, call_.k};
    if (is_reversed) q.reflectors = reversed(a_, q.rows, q.count);
    q.reflectors.conjugate = transposes_q && is_complex(a_.type);
    const Matrix c = is_on_right ? call_.b.transposed() : call_.b;
    const Index cols = is_on_right ? call_.m : call_.n;
    const ReversedRows rows(c, is_reversed ? q.rows : 0, cols);
    apply_q(context_, q, transposes_q != call_.transposes ? Apply::inverse : Apply::matrix, c, cols,
            buffers_);
    return {};
  }

  // Solves or inverts with the triangular factors that the caller gives.
  LapackOutcome use_factors() {
    const Lapack routine = call_.routine;
    if (call_.diagonal != Diagonal::unit) {
      if (may_decline_ && first_on_diagonal([](auto x) { return !is_finite(x); }) != 0)
        return declined(Trouble::Kind::not_finite);
      // In LAPACK, `getrs` and `potrs` report no zero on the diagonal, but divide by it.
      const bool divides = routine == Lapack::getrs || routine == Lapack::potrs;
      if (const Index zero = first_on_diagonal(is_zero); zero != 0) {
        if (may_decline_) return declined(Trouble::Kind::cancelled);
        if (!divides) return {zero};
      }
    }
    if (call_.pivots.data != nullptr) {
      allocate_pivots();
      for (Index i = 0; i < side_; ++i) pivots_[i] = pivot(i) - 1;
    }
    if (routine == Lapack::getrs) solve_with_lu(a_);
    if (routine == Lapack::potrs) solve_with_cholesky();
    if (routine == Lapack::trtrs) solve(as_asked(triangle()));
    if (routine == Lapack::getri) invert_lu_in_place(context_, a_, side_, pivots_, buffers_);
    if (routine == Lapack::trtri || routine == Lapack::potri) {
      const Triangular lower =
          call_.triangle == Triangle::lower ? triangle() : triangle().transposed();
      const Matrix spare = allocate_spare_leaf(a_.type, buffers_);
      invert_triangular(context_, lower, lower.matrix, spare);
      if (routine == Lapack::potri) multiply_by_adjoint(context_, lower, spare);
    }
    return {};
  }

  void solve_with_lu(const Matrix& lu) const {
    if (call_.sides == 0) return;
    const Triangular l = as_asked({lu, Triangle::lower, side_, Diagonal::unit});
    const Triangular u = as_asked({lu, Triangle::upper, side_});
    if (!call_.transposes) swap_rows(context_, call_.b, side_, call_.sides, pivots_, Apply::matrix);
    solve(call_.transposes ? u : l);
    solve(call_.transposes ? l : u);
    if (call_.transposes) swap_rows(context_, call_.b, side_, call_.sides, pivots_, Apply::inverse);
  }

  void solve_with_cholesky() const {
    const Triangular lower = call_.triangle == Triangle::lower ? triangle() : triangle().adjoint();
    solve(lower);
    solve(lower.adjoint());
  }

  void solve(const Triangular& t) const {
    apply_triangular(context_, t, Apply::inverse, call_.b, call_.sides);
  }

  Triangular triangle() const { return {a_, call_.triangle, side_, call_.diagonal}; }

  Triangular as_asked(const Triangular& t) const {
    return call_.conjugates ? t.adjoint() : call_.transposes ? t.transposed() : t;
  }

  // Returns the position as `info` counts it, or zero if there is no such element.
  Index first_on_diagonal(bool (*test)(std::complex<double>)) const {
    for (Index k = 0; k < side_; ++k) {
      if (test(diagonal_entry(a_, k))) return k + 1;
    }
    return 0;
  }
  static bool is_zero(std::complex<double> x) { return x == 0.0; }

  // Copies the reflectors' scalars, conjugated for LQ and reversed for QL, and returns whether all
  // are finite.
  bool copy_tau(const char* from, char* to, Index count) const {
    return with_scalar(a_.type, [&]<class T>(T) {
      bool are_finite = true;
      for (Index i = 0; i < count; ++i) {
        const std::complex<double> tau =
            reinterpret_cast<const T*>(from)[is_ql(call_.routine) ? count - 1 - i : i];
        reinterpret_cast<T*>(to)[i] = scalar_as<T>(is_lq(call_.routine) ? std::conj(tau) : tau);
        are_finite &= is_finite(tau);
      }
      return are_finite;
    });
  }

  void allocate_pivots() {
    pivots_ = reinterpret_cast<Index*>(buffers_.allocate(side_ * Index{sizeof(Index)}));
  }

  Index pivot(Index i) const {
    return call_.pivots.type == Type::i64 ? element<std::int64_t>(call_.pivots, i, 0)
                                          : element<std::int32_t>(call_.pivots, i, 0);
  }

  void set_pivot(Index i, Index row) const {
    if (call_.pivots.type == Type::i64) {
      element<std::int64_t>(call_.pivots, i, 0) = row;
    } else {
      element<std::int32_t>(call_.pivots, i, 0) = static_cast<std::int32_t>(row);
    }
  }

  const Context& context_;
  LapackCall call_;
  Matrix a_;
  Index side_;
  bool may_decline_;
  bool keeps_input_;  // whether a factorisation can still decline once it has begun
  Buffers buffers_;
  Index* pivots_ = nullptr;
};

}  // namespace

double multiply_adds_of(const LapackCall& call) {
  if (is_spectral(call.routine))
    return multiply_adds_of_spectrum(call.m, call.n, call.sides + call.k);
  const double area = real(call.m) * real(call.n);
  const double side = real(std::min(call.m, call.n));
  const double solving = area * real(call.sides);
  switch (call.routine) {
    case Lapack::getrs:
    case Lapack::potrs: return solving;
    case Lapack::trtrs: return solving / 2;
    case Lapack::potrf:
    case Lapack::posv:
    case Lapack::trtri: return area * side / 6 + solving;
    case Lapack::getrf:
    case Lapack::gesv:
    case Lapack::potri: return area * side / 3 + solving;
    case Lapack::getri:
    case Lapack::geqrf:
    case Lapack::gelqf: return area * side * 2 / 3;
    default: return area * real(call.k);
  }
}

LapackOutcome run_lapack(const LapackCall& call, const Options& options, bool may_decline) {
  const Accounting accounting;
  const FloatState flags = float_state();
  Interrupt never;
  const Context context(call.a.type, multiply_adds_of(call), options_for_family_of_leaves(options),
                        never);
  // The products need the other half of the scratch.
  const Index room = (options.scratch_limit > 0 ? options.scratch_limit : kSharedScratchLimit) / 2;
  LapackOutcome outcome;
  try {
    if (call.m > 0 && call.n > 0)
      outcome = is_spectral(call.routine) ? run_spectral_steps(context, call, may_decline, room)
                                          : LapackSteps(context, call, may_decline, room).run();
  } catch (const NoBuffer&) {
    if (!may_decline) throw;
    outcome.why_declined = kNoMemory;
  }
  set_float_state(flags);
  if (outcome.why_declined == nullptr)
    accounting.finish(name_of(call.routine, is_complex(call.a.type)),
                      {1, call.m, call.n, call.sides}, context, Path::blocked);
  return outcome;
}

}  // namespace sfc::linalg
