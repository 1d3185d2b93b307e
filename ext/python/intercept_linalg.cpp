#include "python/intercept_linalg.hpp"

#include <algorithm>
#include <array>
#include <string_view>

#include "python/arguments.hpp"
#include "python/arrays.hpp"
#include "python/entry_point.hpp"
#include "python/fallback.hpp"
#include "python/launch.hpp"
#include "python/least_squares.hpp"
#include "python/linalg.hpp"
#include "python/takeover.hpp"

namespace sfc::python {
namespace {

using linalg::Routine;

struct LinalgFunction {
  const char* name;
  std::optional<Routine> routine;      // Least squares has none.
  const char* result_class = nullptr;  // the name of its named tuple, if it returns one
};

// NumPy's `svdvals` and `pinv` call its `svd`.
constexpr std::array<LinalgFunction, 10> kLinalgFunctions{
    {{"solve", Routine::solve},
     {"inv", Routine::inv},
     {"cholesky", Routine::cholesky},
     {"det", Routine::det},
     {"slogdet", Routine::slogdet, "SlogdetResult"},
     {"qr", Routine::qr, "QRResult"},
     {"eigvalsh", Routine::eigvalsh},
     {"eigh", Routine::eigh, "EighResult"},
     {"svd", Routine::svd, "SVDResult"},
     {"lstsq", std::nullopt}}};

// As in intercept.cpp, these are set before the diversion, and never unset.
std::array<EntryPoint, std::tuple_size_v<LinalgUfuncs>> ufunc_entries;
std::array<EntryPoint, kLinalgFunctions.size()> function_entries;
std::array<PyObject*, kLinalgFunctions.size()> result_classes;

bool is_text(PyObject* object, const char* text) {
  return object != nullptr && PyUnicode_CheckExact(object) &&
         PyUnicode_CompareWithASCIIString(object, text) == 0;
}

bool are_ordinary_arrays(Objects operands) {
  return std::ranges::all_of(operands, [](PyObject* each) {
    return PyArray_CheckExact(each) && !has_metadata(require_array(each));
  });
}

// Returns nothing unless the ufunc is called as NumPy's own functions call it.
std::optional<LinalgCall> call_of(const LinalgUfunc& ufunc, const Arguments& arguments) {
  const Objects operands = arguments.positional();
  const auto types = arguments.bind({"signature"}, arguments.count);
  if (!types || arguments.count != reinterpret_cast<PyUFuncObject*>(ufunc.object)->nin ||
      !are_ordinary_arrays(operands))
    return std::nullopt;
  PyArrayObject* const first = require_array(operands.front());
  PyArrayObject* const last = require_array(operands.back());
  const bool has_complex = PyArray_ISCOMPLEX(first) || PyArray_ISCOMPLEX(last);
  const bool takes_vector = std::string_view(ufunc.name) == "solve1";
  const bool can_overwrite =
      PyArray_TYPE(first) == (has_complex ? NPY_CDOUBLE : NPY_DOUBLE) && PyArray_ISBEHAVED(first);
  if (!is_text((*types)[0], ufunc.types[has_complex ? 1 : 0]) ||
      (ufunc.routine == Routine::solve && takes_vector != (PyArray_NDIM(last) == 1)) ||
      (ufunc.routine == Routine::qr_raw && !can_overwrite))
    return std::nullopt;
  return LinalgCall{.routine = ufunc.routine,
                    .a = operands.front(),
                    .b = operands.back(),
                    .triangle = ufunc.triangle,
                    .mode = static_cast<int>(ufunc.mode),
                    .y = operands.back(),
                    .caller = Caller::numpy_ufunc};
}

PyObject* call_linalg_ufunc(PyObject* object, PyObject* const* values, std::size_t flags,
                            PyObject* keywords) {
  auto* const entry = std::ranges::find(ufunc_entries, object, &EntryPoint::object);
  const Arguments arguments{values, PyVectorcall_NARGS(flags), keywords};
  return guarded([&]() -> PyObject* {
    const LinalgUfunc& ufunc = (*linalg_ufuncs())[entry - ufunc_entries.begin()];
    const std::optional<LinalgCall> call = call_of(ufunc, arguments);
    const std::optional<LinalgResult> result = call ? run_on_arrays(*call) : std::nullopt;
    if (!result) {
      return hand_back(ufunc.name, arguments.positional(), kUnusualArguments,
                       [&] { return entry->original(object, values, flags, keywords); });
    }
    if (result->has_failed && PyUFunc_GiveFloatingpointErrors(ufunc.name, NPY_FPE_INVALID) != 0)
      return nullptr;
    if (ufunc.routine == Routine::qr_raw) {
      copy_into(require_array(call->a), require_array(result->x));
      return result->y.inc_ref().ptr();
    }
    return numpys_results(*call, *result).release().ptr();
  });
}

// Puts a function's options into the call, and returns whether all have usual values.
bool read_options(const Arguments& arguments, LinalgCall& call) {
  const auto is_flag = [](PyObject* each) { return each == nullptr || PyBool_Check(each); };
  if (call.routine == Routine::svd) {
    const auto given = arguments.bind({"full_matrices", "compute_uv", "hermitian"}, 1);
    if (!given || !std::ranges::all_of(*given, is_flag) || (*given)[2] == Py_True) return false;
    if ((*given)[0] == Py_False) call.mode = static_cast<int>(QrMode::reduced);
    if ((*given)[1] == Py_False)
      call = {.routine = Routine::svdvals, .a = call.a, .b = call.b, .caller = call.caller};
    return true;
  }
  const bool has_uplo = finds_eigenvalues(call.routine);
  const auto given = arguments.bind({has_uplo                      ? "UPLO"
                                     : call.routine == Routine::qr ? "mode"
                                                                   : "upper"},
                                    1);
  if (!given) return false;
  PyObject* const option = (*given)[0];
  if (has_uplo || call.routine == Routine::cholesky) {
    if (option == Py_True || is_text(option, "U")) call.triangle = Triangle::upper;
    return has_uplo ? is_text(option, "L") || is_text(option, "U")
                    : arguments.count == 1 && is_flag(option);
  }
  for (const char* mode : {"reduced", "complete", "r"}) {  // in the order of `QrMode`
    if (call.routine == Routine::qr && is_text(option, mode)) return true;
    ++call.mode;
  }
  return false;
}

// These return nothing unless the operands are ordinary arrays, and any option has a usual value.
std::optional<py::object> take_call(Routine routine, const Arguments& arguments) {
  const Index count = routine == Routine::solve ? 2 : 1;
  if (arguments.count < count || !are_ordinary_arrays(arguments.positional().first(count)))
    return std::nullopt;
  const bool reads_half = routine == Routine::cholesky || finds_eigenvalues(routine);
  LinalgCall call{
      .routine = routine,
      .a = arguments.values[0],
      .b = arguments.values[count - 1],
      .triangle = reads_half ? Triangle::lower : Triangle::both,
      .mode = static_cast<int>(routine == Routine::svd ? QrMode::complete : QrMode::reduced),
      .caller = Caller::numpy_function};
  if (arguments.count + arguments.named() > count && !read_options(arguments, call))
    return std::nullopt;
  const std::optional<LinalgResult> result = run_on_arrays(call);
  if (!result) return std::nullopt;
  if (result->has_failed) raise_failure(routine);
  return numpys_results(call, *result);
}

std::optional<py::object> take_lstsq(const Arguments& arguments) {
  const auto rcond = arguments.count >= 2 ? arguments.bind({"rcond"}, 2) : std::nullopt;
  if (!rcond || !are_ordinary_arrays(arguments.positional().first(2))) return std::nullopt;
  return least_squares(arguments.values[0], arguments.values[1], (*rcond)[0],
                       Caller::numpy_function, true);
}

PyObject* call_linalg_function(PyObject* function, PyObject* const* values, std::size_t flags,
                               PyObject* keywords) {
  auto* const entry = std::ranges::find(function_entries, function, &EntryPoint::object);
  const auto which = entry - function_entries.begin();
  const std::optional<Routine> routine = kLinalgFunctions[which].routine;
  const Arguments arguments{values, PyVectorcall_NARGS(flags), keywords};
  return guarded([&]() -> PyObject* {
    std::optional<py::object> results =
        routine ? take_call(*routine, arguments) : take_lstsq(arguments);
    if (!results) return entry->original(function, values, flags, keywords);
    const bool is_named = result_classes[which] != nullptr && PyTuple_Check(results->ptr());
    return is_named ? PyObject_CallObject(result_classes[which], results->ptr())
                    : results->release().ptr();
  });
}

void find_linalg_targets(const LinalgUfuncs& ufuncs, py::handle functions) {
  for (std::size_t i = 0; i < ufuncs.size(); ++i) ufunc_entries[i] = entry_point(ufuncs[i].object);
  for (std::size_t i = 0; i < kLinalgFunctions.size(); ++i) {
    const auto [name, routine, class_name] = kLinalgFunctions[i];
    const py::object function = py::getattr(functions, name, py::none());
    const bool has_class = class_name == nullptr || py::hasattr(functions, class_name);
    // A program may have put a wrapper of its own in the place of NumPy's dispatcher.
    if (!has_class || !py::hasattr(function, "_implementation") ||
        PyFunction_Check(function.ptr()) || PyVectorcall_Function(function.ptr()) == nullptr)
      continue;
    if (class_name != nullptr)
      result_classes[i] = py::object(functions.attr(class_name)).release().ptr();
    function_entries[i] = entry_point(function);
  }
}

}  // namespace

void take_over_linalg(py::handle functions) {
  if (!linalg_ufuncs()) return;
  if (ufunc_entries[0].object == nullptr) find_linalg_targets(*linalg_ufuncs(), functions);
  for (EntryPoint& ufunc : ufunc_entries) divert(ufunc, &call_linalg_ufunc);
  for (EntryPoint& function : function_entries) {
    if (function.object != nullptr) divert(function, &call_linalg_function);
  }
}

void release_linalg() {
  for (const auto entries : {std::span<EntryPoint>(ufunc_entries), {function_entries}}) {
    for (const EntryPoint& entry : entries) {
      if (entry.object != nullptr) *entry.slot = entry.original;
    }
  }
}

}  // namespace sfc::python
