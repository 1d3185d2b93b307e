#include "python/intercept_linalg.hpp"

#include <algorithm>
#include <array>

#include "python/arrays.hpp"
#include "python/launch.hpp"
#include "python/linalg.hpp"
#include "python/linalg_loops.hpp"
#include "python/ufunc_loops.hpp"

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
std::array<EntryPoint, kLinalgUfuncCount> linalg_ufuncs;
std::array<EntryPoint, kLinalgFunctions.size()> linalg_functions;
std::array<PyObject*, kLinalgFunctions.size()> result_classes;

PyObject* call_linalg_ufunc(PyObject* ufunc, PyObject* const* arguments, std::size_t flags,
                            PyObject* keywords) {
  const EntryPoint& entry = *std::ranges::find(linalg_ufuncs, ufunc, &EntryPoint::object);
  return guarded([&] { return call_with_loops(entry, arguments, flags, keywords); });
}

// Returns null unless the call has only plain arrays, and nothing goes wrong with them.
py::object linalg_shortcut(std::size_t which, std::span<PyObject* const> arguments) {
  // If something does go wrong, the loops do the work again, so large problems go straight to them.
  // QR cannot fail, and NumPy's code around it makes copies.
  constexpr Index kMostElements = 4096;
  const Routine routine = kLinalgFunctions[which].routine;
  const auto is_ordinary = [&](PyObject* each) {
    return PyArray_CheckExact(each) && !has_metadata(require_array(each)) &&
           (routine == Routine::qr || PyArray_SIZE(require_array(each)) <= kMostElements);
  };
  if (arguments.size() != (routine == Routine::solve ? 2 : 1) ||
      !std::ranges::all_of(arguments, is_ordinary))
    return {};
  const std::optional<LinalgResult> result =
      run_on_arrays({.routine = routine,
                     .a = arguments.front(),
                     .b = arguments.back(),
                     .triangle = routine == Routine::cholesky ? Triangle::lower : Triangle::none,
                     .is_intercepted = true});
  if (!result || !result->troubles.empty()) return {};
  const auto or_scalar = [](py::object array) {
    return stolen(PyArray_Return(require_array(array.release())));
  };
  if (result_classes[which] == nullptr) return or_scalar(result->x);
  return py::handle(result_classes[which])(or_scalar(result->x), or_scalar(result->y));
}

PyObject* call_linalg_function(PyObject* function, PyObject* const* arguments, std::size_t flags,
                               PyObject* keywords) {
  auto* const entry = std::ranges::find(linalg_functions, function, &EntryPoint::object);
  return guarded([&] {
    const std::span positional(arguments, PyVectorcall_NARGS(flags));
    py::object result = keywords == nullptr
                            ? linalg_shortcut(entry - linalg_functions.begin(), positional)
                            : py::object();
    return result ? result.release().ptr() : entry->original(function, arguments, flags, keywords);
  });
}

void find_linalg_targets(py::handle ufuncs, py::handle functions) {
  for (int i = 0; i < kLinalgUfuncCount; ++i) {
    if (const py::object ufunc = find_linalg_ufunc(i, ufuncs))
      linalg_ufuncs[i] = entry_point(ufunc);
  }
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
    linalg_functions[i] = entry_point(function);
  }
}

}  // namespace

void take_over_linalg(const py::tuple& targets) {
  static bool has_searched = false;
  if (!has_searched) find_linalg_targets(targets[0], targets[1]);
  has_searched = true;
  for (int i = 0; i < kLinalgUfuncCount; ++i) {
    if (linalg_ufuncs[i].object == nullptr) continue;
    replace_linalg_loops(i, linalg_ufuncs[i].object);
    divert(linalg_ufuncs[i], &call_linalg_ufunc);
  }
  for (EntryPoint& function : linalg_functions) {
    if (function.object != nullptr) divert(function, &call_linalg_function);
  }
}

void release_linalg() {
  for (int i = 0; i < kLinalgUfuncCount; ++i) {
    if (linalg_ufuncs[i].object == nullptr) continue;
    restore_linalg_loops(i, linalg_ufuncs[i].object);
    *linalg_ufuncs[i].slot = linalg_ufuncs[i].original;
  }
  for (const EntryPoint& function : linalg_functions) {
    if (function.object != nullptr) *function.slot = function.original;
  }
}

}  // namespace sfc::python
