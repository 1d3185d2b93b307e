#include "python/linalg.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "elements/elements.hpp"
#include "linalg/routines.hpp"
#include "python/arrays.hpp"
#include "python/launch.hpp"
#include "python/linalg_arrays.hpp"
#include "python/linalg_doubts.hpp"
#include "runtime/threads.hpp"

namespace sfc::python {
namespace {

using linalg::Problem;
using linalg::Routine;
using linalg::Trouble;

// Returns the type to compute in, or nothing if an operand is not a plain array that the routine's
// own library takes. SciPy, unlike NumPy, takes small types, and in single precision.
std::optional<Type> working_type(Routine routine, std::span<const py::handle> operands) {
  bool is_single = true;
  bool has_complex = false;
  for (const py::handle operand : operands) {
    const auto type = PyArray_CheckExact(operand.ptr())
                          ? type_of(PyArray_DESCR(require_array(operand)))
                          : std::nullopt;
    const bool follows_scipy = !follows_numpy(routine);
    if (!type || (!follows_scipy && !is_integer(*type) && !is_blas_type(*type)))
      return std::nullopt;
    is_single &= part_type(*type) == Type::f32 || (follows_scipy && size_of(*type) <= 2);
    has_complex |= is_complex(*type);
  }
  if (has_complex) return is_single ? Type::c64 : Type::c128;
  return is_single ? Type::f32 : Type::f64;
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
  const bool forms_q = routine == Routine::qr || routine == Routine::qr_q;
  const bool takes_any_shape =
      forms_q || routine == Routine::qr_raw || routine == Routine::lu_factor;
  // The leaves count the rows of a column in 32 bits, and NumPy has its own results for empty
  // input.
  const bool is_too_tall = routine == Routine::lu_factor && m >= Index{1} << 30;
  if ((m != n && !takes_any_shape) || is_too_tall || (k == 0 && follows_numpy(routine)))
    return std::nullopt;

  // As in NumPy, B is a vector only if it has one axis.
  const bool solves = solves_for_b(routine);
  const auto b_shape = solves ? shape_of(require_array(call.b)) : std::span<const npy_intp>();
  const int b_rank = std::min<int>(b_shape.size(), 2);
  if (solves && (b_rank == 0 || b_shape.rbegin()[b_rank - 1] != n)) return std::nullopt;
  const auto qr_mode = static_cast<QrMode>(call.mode);
  const Index q_cols = !forms_q || qr_mode == QrMode::r ? 0 : qr_mode == QrMode::complete ? m : k;
  const Index sides = b_rank == 2 ? b_shape.back() : b_rank == 1 ? 1 : q_cols;
  const bool reads_y = routine == Routine::lu_solve || routine == Routine::qr_q;
  const auto y_shape = reads_y ? shape_of(require_array(call.y)) : std::span<const npy_intp>();
  if (reads_y && (y_shape.empty() || y_shape.back() != k)) return std::nullopt;

  std::optional<LinalgArrays> arrays(
      Problem{.routine = routine,
              .type = type,
              .m = m,
              .n = n,
              .sides = sides,
              .stored = call.triangle,
              .transposes = solves && call.mode > 0,
              .conjugates = solves && call.mode == 2,
              .diagonal = call.has_unit_diagonal ? Diagonal::unit : Diagonal::stored});
  if (!arrays->add_input(kA, call.a, 2) || (solves && !arrays->add_input(kB, call.b, b_rank)) ||
      (reads_y && !arrays->add_input(kY, call.y, 1)))
    return std::nullopt;

  if (routine == Routine::det || routine == Routine::slogdet) {
    arrays->add_result(kX, type, {});
  } else if (b_rank == 1) {
    arrays->add_result(kX, type, {n});
  } else {
    arrays->add_result(kX, type, {m, solves || forms_q ? sides : n});
  }
  if (routine == Routine::slogdet) arrays->add_result(kY, part_type(type), {});
  if (routine == Routine::qr) arrays->add_result(kY, type, {std::max(k, sides), n});
  if (routine == Routine::qr_raw) arrays->add_result(kY, type, {k});
  if (routine == Routine::lu_factor) arrays->add_result(kY, Type::i32, {k});
  return arrays;
}

std::vector<Trouble> run_on_engine(const Problem& problem, Caller caller) {
  const bool is_intercepted = caller != Caller::sfc_blas;
  const Options options = current_options();
  std::vector<Trouble> troubles;
  run_released(linalg::multiply_adds_of(problem), [&](Interrupt::Check check) {
    const HostPreference host(is_intercepted ? Host::openblas : Host::none);
    troubles = linalg::run_routine(problem, options, is_intercepted ? nullptr : check);
  });
  report_warnings();
  return troubles;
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

// Returns None, or else X, Y and what went wrong. For NumPy's routines, that is whether a matrix
// has failed. For SciPy's, it is a list of each troubled item, its position on the diagonal, and
// why it is in doubt or else None.
py::object call_linalg(int routine, py::handle a, py::handle b, int triangle, int mode,
                       bool has_unit_diagonal, py::handle pivots) {
  const std::optional<LinalgResult> result =
      run_on_arrays({static_cast<Routine>(routine), a, b, static_cast<Triangle>(triangle), mode,
                     has_unit_diagonal, pivots});
  if (!result) return py::none();
  const py::object y = result->y ? result->y : py::none();
  if (follows_numpy(static_cast<Routine>(routine)))
    return py::make_tuple(result->x, y, result->has_failed);
  py::list listed;
  for (const Trouble& each : result->troubles)
    listed.append(py::make_tuple(each.item, each.position,
                                 each.is_doubt() ? reason_for(each.kind) : nullptr));
  return py::make_tuple(result->x, y, listed);
}

}  // namespace

std::optional<LinalgResult> run_on_arrays(const LinalgCall& call) {
  const Routine routine = call.routine;
  const std::array operands{call.a, routine == Routine::qr_q ? call.y : call.b};
  const bool has_two = solves_for_b(routine) || routine == Routine::qr_q;
  const std::optional<Type> given =
      working_type(routine, std::span(operands).first(has_two ? 2 : 1));
  if (!given) return std::nullopt;
  const Type wide = is_complex(*given) ? Type::c128 : Type::f64;
  const Type type = call.caller == Caller::sfc_blas ? *given : wide;
  std::optional<LinalgArrays> arrays = arrays_for(call, type);
  if (!arrays) return std::nullopt;

  const Problem& problem = arrays->finished_problem();
  LinalgResult result{(*arrays)[LinalgArrays::kX], (*arrays)[LinalgArrays::kY], false,
                      run_on_engine(problem, call.caller)};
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
  for (py::object* array : {&result.x, &result.y}) {
    if (!*array) continue;
    const bool is_real = !PyArray_ISCOMPLEX(require_array(*array));
    *array = converted(require_array(*array), dtype_of(is_real ? Type::f32 : Type::c64));
  }
  return result;
}

void bind_linalg(py::module_& module) {
  py::dict numbers;
  for (const char* name : linalg::kRoutineNames) {
    const std::size_t number = numbers.size();
    numbers[name] = number;
  }
  module.attr("LINALG") = numbers;
  module.def("linalg", &call_linalg);
}

}  // namespace sfc::python
