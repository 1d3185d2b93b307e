#include "python/intercept.hpp"

#include <pybind11/critical_section.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <optional>

#include "python/arrays.hpp"
#include "python/einsum.hpp"
#include "python/entry_point.hpp"
#include "python/fallback.hpp"
#include "python/intercept_linalg.hpp"
#include "python/interpreter.hpp"
#include "python/launch.hpp"
#include "python/matmul.hpp"
#include "python/takeover.hpp"
#include "python/ufunc_loops.hpp"

namespace sfc::python {
namespace {

// Each of these has a dispatcher, and an implementation that runs if no argument overrides it.
enum class Function : std::uint8_t { dot, inner, vdot, tensordot, einsum };
constexpr int kFunctionCount = 5;
constexpr const char* kFunctionNames[kFunctionCount] = {"dot", "inner", "vdot", "tensordot",
                                                        "einsum"};

// This state changes only in a critical section, but calls read it without one. So whatever a
// diverted call needs is set before the diversion, and never unset.
std::atomic<int> installs{0};
int installs_ever = 0;
std::array<EntryPoint, kUfuncCount> ufuncs;
int first_linalg_install =
    0;  // the value of `installs` when `numpy.linalg` was taken over, or zero
std::array<EntryPoint, kFunctionCount> functions;
std::array<EntryPoint, kFunctionCount> dispatchers;
PyMethodDescrObject* dot_method = nullptr;
PyMethodDef* original_dot_method = nullptr;
bool has_targets = false;

PyObject* memmap_type = nullptr;

// A `numpy.memmap` counts as plain, since the ufunc gives a plain result for it too.
PyArrayObject* plain(PyObject* object) {
  const bool is_plain =
      PyArray_CheckExact(object) || reinterpret_cast<PyObject*>(Py_TYPE(object)) == memmap_type;
  return is_plain ? reinterpret_cast<PyArrayObject*>(object) : nullptr;
}

// Returns the dtype in which NumPy's own matmul would multiply these operands, or null if it has
// none or the engine cannot take them.
PyArray_Descr* product_dtype(py::handle matmul, PyArrayObject* a, PyArrayObject* b) {
  static std::atomic<PyArray_Descr*> known[kTypeCount][kTypeCount];
  const std::optional<Type> a_type = type_of(PyArray_DESCR(a));
  const std::optional<Type> b_type = type_of(PyArray_DESCR(b));
  if (!a_type || !b_type || has_metadata(a) || has_metadata(b)) return nullptr;
  const bool is_builtin = PyArray_TYPE(a) < NPY_USERDEF && PyArray_TYPE(b) < NPY_USERDEF;
  if (is_builtin && PyArray_DESCR(a) == PyArray_DESCR(b) && !PyArray_ISBYTESWAPPED(a))
    return PyArray_DESCR(a);
  // C's long long is a dtype of its own beside int64, which the table cannot tell apart.
  const auto is_alias = [](PyArrayObject* x) {
    return PyArray_TYPE(x) == NPY_LONGLONG || PyArray_TYPE(x) == NPY_ULONGLONG;
  };
  if (is_alias(a) || is_alias(b)) return nullptr;
  std::atomic<PyArray_Descr*>& dtype = known[static_cast<int>(*a_type)][static_cast<int>(*b_type)];
  if (dtype != nullptr) return dtype;
  try {
    const py::tuple loop = matmul.attr("resolve_dtypes")(
        py::make_tuple(borrowed(PyArray_DESCR(a)), borrowed(PyArray_DESCR(b)), py::none()));
    require_type(loop[2]);
    dtype = reinterpret_cast<PyArray_Descr*>(py::object(loop[2]).release().ptr());
  } catch (const py::error_already_set& error) {
    if (!error.matches(PyExc_TypeError)) throw;
  }
  return dtype;
}

// NumPy orders a result's stack axes like the operands', and we only allocate in C order.
bool has_stack_in_c_order(PyArrayObject* array) {
  Index inner = 0;
  for (int axis = 3; axis <= PyArray_NDIM(array); ++axis) {
    const Index stride = std::abs(stride_from_end(array, axis));
    if (stride != 0 && stride < inner) return false;
    inner = std::max(inner, stride);
  }
  return true;
}

// Plain arrays need none of the ufunc's machinery, which takes longer than a small product, and
// would first cast whole operands to the result's dtype. The engine converts them as it reads.
py::object plain_product(Ufunc which, PyObject* ufunc, PyArrayObject* a, PyArrayObject* b) {
  if (a == nullptr || b == nullptr || !has_stack_in_c_order(a) || !has_stack_in_c_order(b))
    return {};
  const bool is_vecdot = which == Ufunc::vecdot;
  if (is_vecdot && (PyArray_NDIM(a) != 1 || PyArray_NDIM(b) != 1)) return {};
  PyArray_Descr* dtype = product_dtype(ufunc, a, b);
  if (dtype == nullptr) return {};
  return matmul({.a = a,
                 .b = b,
                 .dtype = dtype,
                 .conjugate_a = is_vecdot && PyArray_ISCOMPLEX(a),
                 .reporter = is_vecdot ? Reporter::vecdot : Reporter::matmul,
                 .is_intercepted = true});
}

template <Ufunc kWhich>
PyObject* call_ufunc(PyObject* ufunc, PyObject* const* arguments, std::size_t flags,
                     PyObject* keywords) {
  return guarded([&] {
    if ((kWhich == Ufunc::matmul || kWhich == Ufunc::vecdot) && PyVectorcall_NARGS(flags) == 2 &&
        keywords == nullptr) {
      if (py::object result =
              plain_product(kWhich, ufunc, plain(arguments[0]), plain(arguments[1])))
        return result.release().ptr();
    }
    return call_with_loops(ufuncs[static_cast<int>(kWhich)], arguments, flags, keywords);
  });
}

// Returns the operand as an array, or null to leave the call to NumPy. That is the case with fewer
// than two elements, where `dot` has other rules for the sign of zero and the class of its result,
// and for objects that NumPy may convert in its own way.
py::object as_matrices(PyObject* object) {
  if (object == nullptr) return {};
  const bool is_listed = PyList_CheckExact(object) || PyTuple_CheckExact(object);
  if (!is_listed && !PyArray_Check(object)) return {};
  py::object array =
      is_listed ? py::reinterpret_steal<py::object>(PyArray_FROM_O(object)) : borrowed(object);
  if (!array) return PyErr_Clear(), array;
  return PyArray_SIZE(require_array(array)) <= 1 ? py::object() : array;
}

// An outcome with neither an array nor a reason is not a matrix product, and counts as no fallback.
Outcome take_pairs(Rule rule, PyObject* first, PyObject* second, PyObject* out) {
  py::object a = as_matrices(first);
  py::object b = as_matrices(second);
  if (!a || !b || !(is_absent(out) || PyArray_Check(out))) return {};
  constexpr int kNumpyThatDeprecatesStacks = 0x17;  // the C API of 2.6
  if (rule == Rule::dot && PyArray_RUNTIME_VERSION >= kNumpyThatDeprecatesStacks &&
      PyArray_NDIM(require_array(a)) >= 2 && PyArray_NDIM(require_array(b)) > 2)
    return {{}, "NumPy warns of this call"};
  for (py::object* operand : {&a, &b}) {
    if (rule != Rule::vdot || PyArray_NDIM(require_array(*operand)) == 1) continue;
    const py::object base = stolen(PyArray_View(require_array(*operand), nullptr, &PyArray_Type));
    *operand =
        stolen(holding_at_exit([&] { return PyArray_Ravel(require_array(base), NPY_CORDER); }));
  }
  return {all_pairs(rule, require_array(a), require_array(b),
                    is_absent(out) ? nullptr : require_array(out), true),
          kUnusualArguments};
}

Outcome take(Function function, const Arguments& arguments) {
  if (function == Function::tensordot)
    return {tensordot(arguments, true).array};  // otherwise NumPy's version calls `dot`
  if (function == Function::einsum)
    return arguments.count > 2 ? einsum(arguments, true) : Outcome();
  if (function == Function::dot) {
    const auto bound = arguments.bind({"a", "b", "out"});
    return bound ? take_pairs(Rule::dot, (*bound)[0], (*bound)[1], (*bound)[2]) : Outcome();
  }
  const auto bound = arguments.bind({"", ""});
  const Rule rule = function == Function::inner ? Rule::inner : Rule::vdot;
  return bound ? take_pairs(rule, (*bound)[0], (*bound)[1], nullptr) : Outcome();
}

template <class Take, class Original>
PyObject* take_or(Function function, Objects shown, const Take& take, const Original& original) {
  return guarded([&] {
    Outcome outcome = take();
    if (outcome.array) return outcome.array.release().ptr();
    if (outcome.why_not == nullptr) return original();
    return hand_back(kFunctionNames[static_cast<int>(function)], shown, outcome.why_not, original);
  });
}

template <Function kWhich>
PyObject* call_function(PyObject* function, PyObject* const* values, std::size_t flags,
                        PyObject* keywords) {
  const Arguments arguments{values, PyVectorcall_NARGS(flags), keywords};
  return take_or(
      kWhich, arguments.positional(), [&] { return take(kWhich, arguments); },
      [&] {
        return functions[static_cast<int>(kWhich)].original(function, values, flags, keywords);
      });
}

// Plain arguments override nothing, so they can skip NumPy's search for overrides. The time saved
// also pays for inspecting a call that then stays with NumPy.
template <Function kWhich>
PyObject* call_dispatcher(PyObject* dispatcher, PyObject* const* values, std::size_t flags,
                          PyObject* keywords) {
  constexpr int kIndex = static_cast<int>(kWhich);
  const Arguments arguments{values, PyVectorcall_NARGS(flags), keywords};
  if (arguments.named() > 0 || arguments.count < 2 || !arguments.are_plain())
    return dispatchers[kIndex].original(dispatcher, values, flags, keywords);
  return call_function<kWhich>(functions[kIndex].object, values, flags, nullptr);
}

PyObject* call_dot_method(PyObject* self, PyObject* const* values, Py_ssize_t count,
                          PyObject* keywords) {
  const auto method = reinterpret_cast<decltype(&call_dot_method)>(
      reinterpret_cast<void (*)()>(original_dot_method->ml_meth));
  const auto original = [&] { return method(self, values, count, keywords); };
  const auto bound = Arguments{values, count, keywords}.bind({"b", "out"});
  // A bound method that was taken while installed outlives `uninstall()`.
  if (installs == 0 || !bound) return original();
  PyObject* const operands[] = {self, (*bound)[0]};
  return take_or(
      Function::dot, operands,
      [&] { return take_pairs(Rule::dot, self, operands[1], (*bound)[1]); }, original);
}

PyMethodDef our_dot_method{"dot", as_method(&call_dot_method), METH_FASTCALL | METH_KEYWORDS,
                           nullptr};

constexpr std::array<vectorcallfunc, kUfuncCount> kUfuncCalls{
    &call_ufunc<Ufunc::matmul>, &call_ufunc<Ufunc::matvec>, &call_ufunc<Ufunc::vecmat>,
    &call_ufunc<Ufunc::vecdot>};

struct FunctionCalls {
  vectorcallfunc dispatcher;
  vectorcallfunc function;
};

template <Function kWhich>
constexpr FunctionCalls kCallsOf{&call_dispatcher<kWhich>, &call_function<kWhich>};

constexpr std::array<FunctionCalls, kFunctionCount> kFunctionCalls{
    kCallsOf<Function::dot>, kCallsOf<Function::inner>, kCallsOf<Function::vdot>,
    kCallsOf<Function::tensordot>, kCallsOf<Function::einsum>};

// Called once, before the first `install`.
void find_targets(const py::tuple& numpy_ufuncs, const py::tuple& numpy_functions,
                  py::handle method) {
  for (int i = 0; i < kUfuncCount; ++i) {
    if (!PyObject_TypeCheck(numpy_ufuncs[i].ptr(), &PyUFunc_Type)) refuse(numpy_ufuncs[i]);
    ufuncs[i] = entry_point(numpy_ufuncs[i]);
  }
  for (int i = 0; i < kFunctionCount; ++i) {
    const py::tuple pair = numpy_functions[i];
    dispatchers[i] = entry_point(pair[0]);
    functions[i] = entry_point(pair[1]);
  }
  dot_method = reinterpret_cast<PyMethodDescrObject*>(method.inc_ref().ptr());
  if (!Py_IS_TYPE(method.ptr(), &PyMethodDescr_Type) ||
      dot_method->d_method->ml_flags != our_dot_method.ml_flags) {
    refuse(method);
  }
  memmap_type = py::object(py::module_::import("numpy").attr("memmap")).release().ptr();
  has_targets = true;
}

// `linalg` is what `take_over_linalg` needs, or None.
void install(const py::tuple& numpy_ufuncs, const py::tuple& numpy_functions, py::handle method,
             py::handle linalg) {
  const py::scoped_critical_section lock(options_variable());
  if (!has_targets) find_targets(numpy_ufuncs, numpy_functions, method);
  if (!linalg.is_none() && first_linalg_install == 0) {
    take_over_linalg(linalg);
    first_linalg_install = installs + 1;
  }
  ++installs_ever;
  if (installs++ > 0) return;
  for (int i = 0; i < kUfuncCount; ++i) {
    replace_loops(static_cast<Ufunc>(i), ufuncs[i].object);
    divert(ufuncs[i], kUfuncCalls[i]);
  }
  for (int i = 0; i < kFunctionCount; ++i) {
    divert(functions[i], kFunctionCalls[i].function);
    divert(dispatchers[i], kFunctionCalls[i].dispatcher);
  }
  our_dot_method.ml_doc = dot_method->d_method->ml_doc;
  original_dot_method = dot_method->d_method;
  std::atomic_ref(dot_method->d_method) = &our_dot_method;
}

void uninstall() {
  const py::scoped_critical_section lock(options_variable());
  if (installs == 0) return;
  if (installs == first_linalg_install) {
    release_linalg();
    first_linalg_install = 0;
  }
  if (--installs > 0) return;
  for (int i = 0; i < kUfuncCount; ++i) {
    restore_loops(static_cast<Ufunc>(i), ufuncs[i].object);
    *ufuncs[i].slot = ufuncs[i].original;
  }
  for (const EntryPoint& function : functions) *function.slot = function.original;
  for (const EntryPoint& dispatcher : dispatchers) *dispatcher.slot = dispatcher.original;
  dot_method->d_method = original_dot_method;
}

}  // namespace

void bind_interception(py::module_& module) {
  module.def("install", &install);
  module.def("uninstall", &uninstall);
  module.def("installs", [] { return std::pair<int, int>(installs, installs_ever); });
  module.def("reaches_loop", &reaches_loop);
  module.def("set_fallback_by_size", &set_fallback_by_size);
}

}  // namespace sfc::python
