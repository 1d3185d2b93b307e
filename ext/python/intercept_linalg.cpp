#include "python/intercept_linalg.hpp"

#include <algorithm>
#include <array>
#include <string_view>

#include "python/arguments.hpp"
#include "python/arrays.hpp"
#include "python/entry_point.hpp"
#include "python/fallback.hpp"
#include "python/launch.hpp"
#include "python/linalg.hpp"
#include "python/takeover.hpp"

namespace sfc::python {
namespace {

using linalg::Routine;

struct LinalgFunction {
  Routine routine;
  const char* result_class = nullptr;  // the name of its named tuple, if it returns one
};

constexpr std::array<LinalgFunction, 6> kLinalgFunctions{{{Routine::solve},
                                                          {Routine::inv},
                                                          {Routine::cholesky},
                                                          {Routine::det},
                                                          {Routine::slogdet, "SlogdetResult"},
                                                          {Routine::qr, "QRResult"}}};

// As in intercept.cpp, these are set before the diversion, and never unset.
std::array<EntryPoint, std::tuple_size_v<LinalgUfuncs>> ufunc_entries;
std::array<EntryPoint, kLinalgFunctions.size()> function_entries;
std::array<PyObject*, kLinalgFunctions.size()> result_classes;
PyObject* linalg_error = nullptr;

bool is_text(PyObject* object, const char* text) {
  return object != nullptr && PyUnicode_CheckExact(object) &&
         PyUnicode_CompareWithASCIIString(object, text) == 0;
}

bool are_ordinary_arrays(Objects operands) {
  return std::ranges::all_of(operands, [](PyObject* each) {
    return PyArray_CheckExact(each) && !has_metadata(require_array(each));
  });
}

py::object or_scalar(py::object array) {
  return stolen(PyArray_Return(require_array(array.release())));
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
    if (ufunc.routine != Routine::slogdet) return or_scalar(result->x).release().ptr();
    return py::make_tuple(or_scalar(result->x), or_scalar(result->y)).release().ptr();
  });
}

// Returns nothing unless the operands are ordinary arrays, and any option has a usual value.
std::optional<LinalgCall> call_of(Routine routine, const Arguments& arguments) {
  const Index count = routine == Routine::solve ? 2 : 1;
  if (arguments.count < count || !are_ordinary_arrays(arguments.positional().first(count)))
    return std::nullopt;
  LinalgCall call{.routine = routine,
                  .a = arguments.values[0],
                  .b = arguments.values[count - 1],
                  .triangle = routine == Routine::cholesky ? Triangle::lower : Triangle::both,
                  .caller = Caller::numpy_function};
  if (arguments.count + arguments.named() == count) return call;

  const auto option = arguments.bind({routine == Routine::qr ? "mode" : "upper"}, count);
  if (!option) return std::nullopt;
  if (routine == Routine::cholesky && arguments.count == 1 && PyBool_Check((*option)[0])) {
    if ((*option)[0] == Py_True) call.triangle = Triangle::upper;
    return call;
  }
  for (const char* mode : {"reduced", "complete", "r"}) {  // in the order of `QrMode`
    if (routine == Routine::qr && is_text((*option)[0], mode)) return call;
    ++call.mode;
  }
  return std::nullopt;
}

PyObject* call_linalg_function(PyObject* function, PyObject* const* values, std::size_t flags,
                               PyObject* keywords) {
  auto* const entry = std::ranges::find(function_entries, function, &EntryPoint::object);
  const auto which = entry - function_entries.begin();
  const Routine routine = kLinalgFunctions[which].routine;
  return guarded([&]() -> PyObject* {
    const auto call = call_of(routine, {values, PyVectorcall_NARGS(flags), keywords});
    const std::optional<LinalgResult> result = call ? run_on_arrays(*call) : std::nullopt;
    if (!result) return entry->original(function, values, flags, keywords);
    if (result->has_failed) {
      PyErr_SetString(linalg_error, routine == Routine::cholesky ? "Matrix is not positive definite"
                                                                 : "Singular matrix");
      return nullptr;
    }
    if (call->mode == static_cast<int>(QrMode::r)) return result->y.inc_ref().ptr();
    const py::handle result_class = result_classes[which];
    if (!result_class) return or_scalar(result->x).release().ptr();
    return result_class(or_scalar(result->x), or_scalar(result->y)).release().ptr();
  });
}

void find_linalg_targets(const LinalgUfuncs& ufuncs, py::handle functions) {
  linalg_error =
      py::object(py::module_::import("numpy.linalg").attr("LinAlgError")).release().ptr();
  for (std::size_t i = 0; i < ufuncs.size(); ++i) ufunc_entries[i] = entry_point(ufuncs[i].object);
  for (std::size_t i = 0; i < kLinalgFunctions.size(); ++i) {
    const auto [routine, class_name] = kLinalgFunctions[i];
    const py::object function =
        py::getattr(functions, linalg::kRoutineNames[static_cast<int>(routine)], py::none());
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
  if (linalg_error == nullptr) find_linalg_targets(*linalg_ufuncs(), functions);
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
