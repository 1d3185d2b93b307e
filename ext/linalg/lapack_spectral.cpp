#include "linalg/lapack_spectral.hpp"

#include "elements/elements.hpp"
#include "linalg/problem.hpp"
#include "linalg/reductions.hpp"
#include "linalg/spectral.hpp"
#include "routine/copy.hpp"

namespace sfc::linalg {
namespace {

constexpr LapackOutcome kIrregular{0, reason_for(Trouble::Kind::irregular)};

Matrix column_at(char* data, Type type) { return {data, size_of(type), 0, type}; }

// LAPACK also leaves both diagonals in A.
void copy_to_diagonal(const Context& context, char* reals, const Matrix& first, Index count) {
  const Matrix diagonal{first.data, first.row_stride + first.col_stride, context.size(),
                        first.type};
  set_zero(context, diagonal, count, 1);
  elements().convert(column_at(reals, part_type(first.type)), diagonal.part(0), count, 1);
}

// LAPACK reduces an upper triangle from its last column. That is the lower one, seen upside down.
LapackOutcome sytrd(const Context& context, const LapackCall& call, bool may_decline) {
  const Index n = call.n;
  const bool is_upper = call.triangle == Triangle::upper;
  const Matrix a = is_upper ? reversed(call.a, n, n) : call.a;
  Reducer reducer(context, Form::tridiagonal, a, n, n);
  if (may_decline && !reducer.is_moderate()) return kIrregular;
  reducer.reduce(call.d, call.e, {a.at(1, 0), call.tau});
  copy_to_diagonal(context, call.d, a, n);
  copy_to_diagonal(context, call.e, a.at(1, 0), n - 1);
  if (!is_upper) return {};
  reverse_rows(column_at(call.d, part_type(a.type)), n, 1);
  reverse_rows(column_at(call.e, part_type(a.type)), n - 1, 1);
  reverse_rows(column_at(call.tau, a.type), n - 1, 1);
  return {};
}

// A wide matrix is reduced as its transpose, which swaps Q and P. LAPACK's P is the conjugate of
// ours.
LapackOutcome gebrd(const Context& context, const LapackCall& call, bool may_decline) {
  const bool is_wide = call.m < call.n;
  const auto [side, length] = std::minmax(call.m, call.n);
  const Matrix a = is_wide ? call.a.transposed() : call.a;
  const ReflectorStore q{a, is_wide ? call.tau_of_p : call.tau};
  const ReflectorStore p{a.at(0, 1).transposed(), is_wide ? call.tau : call.tau_of_p};
  Reducer reducer(context, Form::bidiagonal, a, length, side);
  if (may_decline && !reducer.is_moderate()) return kIrregular;
  reducer.reduce(call.d, call.e, q, p);
  copy_to_diagonal(context, call.d, a, side);
  copy_to_diagonal(context, call.e, a.at(0, 1), side - 1);
  set_zero(context, column_at(p.tau, a.type).at(side - 1, 0), 1, 1);
  conjugate_in_place(context, column_at(call.tau_of_p, a.type), side, 1);
  return {};
}

// A result that replaces an operand is only copied there at the end, so that the host can still
// take the call if memory runs out.
LapackOutcome syevd(const Context& context, const LapackCall& call, const Matrix& values) {
  Buffers buffers;
  const Matrix v = call.k > 0 ? buffers.column_major(call.n, call.n, call.a.type) : Matrix();
  if (!eigh(context, *call.host, call.a, call.n, call.triangle, values, v)) return kIrregular;
  if (call.k > 0) copy_matrix(context, v, call.a, call.n, call.n);
  return {};
}

LapackOutcome gesdd(const Context& context, const LapackCall& call, const Matrix& values) {
  const SvdResults results{call.k > 0 ? call.u : Matrix(), values, call.k > 0 ? call.vh : Matrix(),
                           call.k};
  return svd(context, *call.host, call.a, call.m, call.n, results) ? LapackOutcome() : kIrregular;
}

// Below X, LAPACK leaves numbers whose squares add up to the residuals. We leave just one each.
LapackOutcome gelsd(const Context& context, const LapackCall& call, const Matrix& values) {
  if (call.sides == 0) return kIrregular;
  Buffers buffers;
  const Matrix x = buffers.column_major(call.n + 1, call.sides, call.a.type);
  const Matrix residuals = x.at(call.n, 0);
  set_zero(context, residuals, 1, call.sides);
  const std::optional<Index> rank =
      lstsq(context, *call.host,
            {call.a, call.b, call.m, call.n, call.sides, call.rcond, x, values, residuals.part(0)});
  if (!rank) return kIrregular;
  if (call.m > call.n) set_zero(context, call.b.at(call.n, 0), call.m - call.n, call.sides);
  copy_matrix(context, x, call.b, call.m > call.n ? call.n + 1 : call.n, call.sides);
  return {.rank = *rank};
}

}  // namespace

LapackOutcome run_spectral_steps(const Context& context, const LapackCall& call, bool may_decline,
                                 Index room_for_copy) {
  if (!is_driver(call.routine)) {
    if (may_decline && call.m * call.n * context.size() > room_for_copy) return {0, kNoMemory};
    return (call.routine == Lapack::sytrd ? sytrd : gebrd)(context, call, may_decline);
  }
  const auto driver = call.routine == Lapack::syevd   ? syevd
                      : call.routine == Lapack::gesdd ? gesdd
                                                      : gelsd;
  try {
    return driver(context, call, column_at(call.d, part_type(call.a.type)));
  } catch (const std::bad_alloc&) {
    return {0, kNoMemory};
  }
}

}  // namespace sfc::linalg
