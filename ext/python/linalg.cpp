#include "python/linalg.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "elements/elements.hpp"
#include "linalg/routines.hpp"
#include "python/arrays.hpp"
#include "python/launch.hpp"
#include "python/least_squares.hpp"
#include "python/linalg_arrays.hpp"
#include "python/linalg_doubts.hpp"

namespace sfc::python {
namespace {

using linalg::Problem;
using linalg::Routine;
using linalg::Trouble;

void add_results(LinalgArrays& arrays, const Problem& problem, bool solves_for_vector) {
  using enum LinalgArrays::Role;
  using enum Routine;
  const auto [routine, type, m, n, sides] =
      std::tie(problem.routine, problem.type, problem.m, problem.n, problem.sides);
  const Index k = std::min(m, n);
  if (routine == det || routine == slogdet) {
    arrays.add_result(kX, type, {});
  } else if (solves_for_vector) {
    arrays.add_result(kX, type, {n});
  } else if (routine == svd) {
    arrays.add_result(kX, type, {m, std::min(m, sides)});
    arrays.add_result(kZ, type, {std::min(n, sides), n});
  } else if (routine != eigvalsh && routine != svdvals) {
    arrays.add_result(kX, type,
                      {m, solves_for_b(routine) || routine == qr || routine == qr_q ? sides : n});
  }
  if (is_spectral(routine)) arrays.add_result(kY, part_type(type), {k});
  if (routine == slogdet) arrays.add_result(kY, part_type(type), {});
  if (routine == qr) arrays.add_result(kY, type, {std::max(k, sides), n});
  if (routine == qr_raw) arrays.add_result(kY, type, {k});
  if (routine == lu_factor) arrays.add_result(kY, Type::i32, {k});
}

// Returns how many columns of Q, or how many vectors on the longer side, a call asks for.
Index vectors_wanted(const LinalgCall& call, Index m, Index n) {
  const bool forms_q = call.routine == Routine::qr || call.routine == Routine::qr_q;
  const auto mode = static_cast<QrMode>(call.mode);
  if ((!forms_q && !finds_vectors(call.routine)) || mode == QrMode::r) return 0;
  return mode == QrMode::reduced ? std::min(m, n) : forms_q ? m : std::max(m, n);
}

// Returns nothing if the shapes do not fit the routine.
std::optional<LinalgArrays> arrays_for(const LinalgCall& call, Type type) {
  using enum LinalgArrays::Role;
  const Routine routine = call.routine;
  PyArrayObject* const a = require_array(call.a);
  if (PyArray_NDIM(a) < 2) return std::nullopt;
  const Index m = shape_of(a).rbegin()[1];
  const Index n = shape_of(a).back();
  const Index k = std::min(m, n);
  // The leaves count the rows of a column in 32 bits, and NumPy has its own results for empty
  // input.
  const bool is_too_tall = routine == Routine::lu_factor && m >= Index{1} << 30;
  if ((m != n && !takes_any_shape(routine)) || is_too_tall || (k == 0 && follows_numpy(routine)))
    return std::nullopt;

  // As in NumPy, B is a vector only if it has one axis.
  const bool solves = solves_for_b(routine);
  const auto b_shape = solves ? shape_of(require_array(call.b)) : std::span<const npy_intp>();
  const int b_rank = std::min<int>(b_shape.size(), 2);
  if (solves && (b_rank == 0 || b_shape.rbegin()[b_rank - 1] != n)) return std::nullopt;
  const Index sides = b_rank == 2 ? b_shape.back() : b_rank == 1 ? 1 : vectors_wanted(call, m, n);
  const bool reads_y = routine == Routine::lu_solve || routine == Routine::qr_q;
  const auto y_shape = reads_y ? shape_of(require_array(call.y)) : std::span<const npy_intp>();
  if (reads_y && (y_shape.empty() || y_shape.back() != k)) return std::nullopt;

  const Problem problem{.routine = routine,
                        .type = type,
                        .m = m,
                        .n = n,
                        .sides = sides,
                        .stored = call.triangle,
                        .transposes = solves && call.mode > 0,
                        .conjugates = solves && call.mode == 2,
                        .diagonal = call.has_unit_diagonal ? Diagonal::unit : Diagonal::stored,
                        .host = is_spectral(routine) ? numpys_lapack() : nullptr,
                        .stands_in_for_lapack = call.caller != Caller::sfc_blas};
  std::optional<LinalgArrays> arrays(problem);
  if (!arrays->add_input(kA, call.a, 2) || (solves && !arrays->add_input(kB, call.b, b_rank)) ||
      (reads_y && !arrays->add_input(kY, call.y, 1)))
    return std::nullopt;

  add_results(*arrays, problem, b_rank == 1);
  return arrays;
}

void fill_with_nan(const Matrix& matrix, Index side) {
  double nan[] = {std::numeric_limits<double>::quiet_NaN(),
                  std::numeric_limits<double>::quiet_NaN()};
  elements().convert({reinterpret_cast<char*>(nan), 0, 0, matrix.type}, matrix, side, side);
}

// Gives the troubled items what NumPy's ufunc would, and returns its floating-point errors. There
// "invalid" means that a matrix has failed, unless the result is a determinant.
int resolve(const Problem& problem, std::vector<Trouble> troubles, bool stops_at_failure) {
  int errors = 0;
  for (const Trouble& trouble : troubles) {
    if (trouble.kind == Trouble::Kind::overflow) errors |= NPY_FPE_OVERFLOW;
    if (trouble.kind == Trouble::Kind::underflow) errors |= NPY_FPE_UNDERFLOW;
    if (trouble.kind != Trouble::Kind::bad_pivot) continue;
    if (stops_at_failure) return NPY_FPE_INVALID;
    errors |= NPY_FPE_INVALID;
    fill_with_nan(problem.first.at(problem.stack, trouble.item).x, problem.n);
  }
  std::erase_if(troubles, [](const Trouble& trouble) { return !trouble.is_doubt(); });
  if (troubles.empty()) return errors;
  const LinalgUfuncs& ufuncs = *linalg_ufuncs();
  run_released(linalg::multiply_adds_of(problem), [&](Interrupt::Check /*check*/) {
    errors |= settle_doubts(ufuncs, problem, troubles, stops_at_failure);
  });
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();  // NumPy's loop lacked memory
  return errors;
}

// Returns None unless it takes the call. For NumPy's routines, it returns what their functions do,
// without the names of a tuple, or raises their errors. For SciPy's, it returns X, Y and a list of
// each troubled item, its position on the diagonal, and why it is in doubt or else None.
py::object call_linalg(int routine, py::handle a, py::handle b, int triangle, int mode,
                       bool has_unit_diagonal, py::handle pivots) {
  const LinalgCall call{static_cast<Routine>(routine),
                        a,
                        b,
                        static_cast<Triangle>(triangle),
                        mode,
                        has_unit_diagonal,
                        pivots};
  const std::optional<LinalgResult> result = run_on_arrays(call);
  if (!result) return py::none();
  if (follows_numpy(call.routine)) {
    if (result->has_failed) raise_failure(call.routine);
    return numpys_results(call, *result);
  }
  py::list listed;
  for (const Trouble& each : result->troubles)
    listed.append(py::make_tuple(each.item, each.position,
                                 each.is_doubt() ? reason_for(each.kind) : nullptr));
  return py::make_tuple(result->x, result->y ? result->y : py::none(), listed);
}

}  // namespace

std::optional<LinalgResult> run_on_arrays(const LinalgCall& call) {
  const Routine routine = call.routine;
  const std::array operands{call.a, routine == Routine::qr_q ? call.y : call.b};
  const bool has_two = solves_for_b(routine) || routine == Routine::qr_q;
  const std::optional<Type> given =
      working_type(std::span(operands).first(has_two ? 2 : 1), !follows_numpy(routine));
  if (!given) return std::nullopt;
  const Type type = call.caller == Caller::sfc_blas ? *given : in_double_precision(*given);
  std::optional<LinalgArrays> arrays = arrays_for(call, type);
  if (!arrays) return std::nullopt;

  const Problem& problem = arrays->finished_problem();
  LinalgResult result{(*arrays)[LinalgArrays::kX], (*arrays)[LinalgArrays::kY],
                      (*arrays)[LinalgArrays::kZ], false};
  run_for(call.caller, linalg::multiply_adds_of(problem),
          [&](const Options& options, Interrupt::Check check) {
            result.troubles = linalg::run_routine(problem, options, check);
          });
  if (follows_numpy(routine) && !result.troubles.empty()) {
    if (!linalg_ufuncs()) return std::nullopt;
    const bool can_fail = routine != Routine::det && routine != Routine::slogdet;
    const int errors = resolve(problem, std::move(result.troubles),
                               can_fail && call.caller != Caller::numpy_ufunc);
    result.has_failed = can_fail && (errors & NPY_FPE_INVALID) != 0;
    const char* const name = linalg::kRoutineNames[static_cast<int>(routine)];
    if (!can_fail && errors != 0 && PyUFunc_GiveFloatingpointErrors(name, errors) != 0)
      throw py::error_already_set();
  }
  if (call.caller != Caller::numpy_function || type == *given || result.has_failed) return result;
  for (py::object* array : {&result.x, &result.y, &result.z}) round_to_single_precision(*array);
  return result;
}

py::object numpys_results(const LinalgCall& call, const LinalgResult& result) {
  const auto or_scalar = [](py::object array) {
    return stolen(PyArray_Return(require_array(array.release())));
  };
  if (!result.y || call.routine == Routine::qr_q) return or_scalar(result.x);
  if (!result.x || static_cast<QrMode>(call.mode) == QrMode::r) return result.y;
  if (result.z) return py::make_tuple(result.x, result.y, result.z);
  if (call.routine == Routine::eigh) return py::make_tuple(result.y, result.x);
  return py::make_tuple(or_scalar(result.x), or_scalar(result.y));
}

void raise_failure(Routine routine) {
  const char* const message = finds_eigenvalues(routine)     ? "Eigenvalues did not converge"
                              : is_spectral(routine)         ? "SVD did not converge"
                              : routine == Routine::cholesky ? "Matrix is not positive definite"
                                                             : "Singular matrix";
  py::set_error(py::module_::import("numpy.linalg").attr("LinAlgError"), message);
  throw py::error_already_set();
}

void bind_linalg(py::module_& module) {
  py::dict numbers;
  for (const char* name : linalg::kRoutineNames) {
    const std::size_t number = numbers.size();
    numbers[name] = number;
  }
  module.attr("LINALG") = numbers;
  module.def("linalg", &call_linalg);
  module.def("lstsq", [](py::handle a, py::handle b, py::handle rcond, bool in_double) {
    return least_squares(a, b, rcond, Caller::sfc_blas, in_double).value_or(py::none());
  });
}

}  // namespace sfc::python
