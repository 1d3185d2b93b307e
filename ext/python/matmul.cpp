#include "python/matmul.hpp"

#include <pybind11/complex.h>

#include <algorithm>
#include <array>

#include "python/arrays.hpp"
#include "python/fast_call.hpp"
#include "python/interpreter.hpp"
#include "python/launch.hpp"

namespace sfc::python {
namespace {

void run(const Call& call, const Geometry& geometry, PyArrayObject* c) {
  Product product{geometry.m, geometry.n,
                  geometry.k, matrix_of(call.a, geometry.a_rows, 1),
                  {},         matrix_of(c, geometry.result_rows, geometry.result_cols),
                  {},         call.alpha,
                  call.beta,  call.activation};
  if (call.packed != nullptr) {
    product.b.type = call.packed->type;
    product.b_source = call.packed->matrix.get();
  } else {
    product.b = matrix_of(call.b, geometry.b_depth, geometry.b_cols);
  }
  if (call.bias != nullptr)
    product.bias = matrix_of(call.bias, geometry.result_rows, geometry.result_cols);
  product.a.conjugate = call.conjugate_a;
  product.b.conjugate = call.conjugate_b;

  std::array<Batch::Axis, NPY_MAXDIMS> axes;
  const auto rank = static_cast<int>(geometry.stack().size());
  for (int i = 0; i < rank; ++i) {
    const auto [in_a, in_b, in_result] = geometry.stack()[rank - 1 - i];
    axes[i] = {geometry.result().rbegin()[in_result - 1], stride_from_end(call.a, in_a),
               stride_from_end(call.b, in_b), stride_from_end(c, in_result),
               stride_from_end(call.bias, in_result)};
  }
  launch(product, {axes.data(), rank}, call.reporter, call.is_intercepted);
}

void run_into_out(const Call& call, const Geometry& geometry) {
  if (PyArray_FailUnlessWriteable(call.out, "out") != 0) throw py::error_already_set();
  const auto overlaps = [&](PyArrayObject* input) {
    return input != nullptr && may_overlap(input, call.out);
  };
  if (!overlaps(call.a) && !overlaps(call.b) && !overlaps(call.bias) &&
      !may_overlap_itself(call.out)) {
    return run(call, geometry, call.out);
  }
  const py::object separate = new_array(shape_of(call.out), PyArray_DESCR(call.out));
  if (call.beta != 0.0) copy_into(require_array(separate), call.out);
  run(call, geometry, require_array(separate));
  copy_into(call.out, require_array(separate));
}

template <class Enum>
Enum enum_from(py::handle number) {
  return static_cast<Enum>(number.cast<int>());
}

PyTypeObject* packed_type = nullptr;  // `py::isinstance` would take as long as a tiny product

// Recognises int32 and float32, given as a dtype or as NumPy's scalar type. All else gives null.
PyArray_Descr* as_wide_dtype(py::handle spelling) {
  static PyArray_Descr* const kWide[] = {PyArray_DescrFromType(NPY_INT32),
                                         PyArray_DescrFromType(NPY_FLOAT32)};
  for (PyArray_Descr* dtype : kWide) {
    if (spelling.is(borrowed(dtype)) || spelling.is(borrowed(dtype->typeobj))) return dtype;
  }
  return nullptr;
}

// Multiplies exact ndarrays, of which B may be packed, if no rule for dtypes has to be consulted.
// Either all have one dtype, or `out_dtype` asks for the sums of narrow operands as they are. All
// else is NotImplemented.
py::object plain_matmul(py::handle a, py::handle b, py::handle out, py::handle out_dtype,
                        py::handle reporter) {
  Call call{.a = as_plain_array(a),
            .b = as_plain_array(b),
            .out = as_plain_array(out),
            .reporter = enum_from<Reporter>(reporter)};
  if (call.b == nullptr && PyObject_TypeCheck(b.ptr(), packed_type) != 0)
    call.packed = b.cast<const Packed*>();
  if (call.a == nullptr || (call.b == nullptr && call.packed == nullptr))
    return borrowed(Py_NotImplemented);
  const std::optional<Type> left = type_of(PyArray_DESCR(call.a));
  const std::optional<Type> right =
      call.b != nullptr ? type_of(PyArray_DESCR(call.b)) : call.packed->type;
  call.dtype = out_dtype.is_none() ? PyArray_DESCR(call.a) : as_wide_dtype(out_dtype);
  if (!left || !right || call.dtype == nullptr) return borrowed(Py_NotImplemented);
  const auto is_narrow = [&](Type type) {
    return size_of(type) < 4 && is_integer(type) == is_integer(*type_of(call.dtype));
  };
  const bool are_alike = call.b != nullptr ? PyArray_DESCR(call.b) == call.dtype : left == right;
  const bool suits_out =
      call.out != nullptr ? PyArray_DESCR(call.out) == call.dtype : out.is_none();
  const bool is_plain =
      suits_out && (out_dtype.is_none() ? are_alike : is_narrow(*left) && is_narrow(*right));
  return is_plain ? matmul(call) : borrowed(Py_NotImplemented);
}

PyArrayObject* optional_array(py::handle object) {
  return object.is_none() ? nullptr : require_array(object);
}

// Multiplies operands whose dtypes Python has checked. `out` and `bias` may be None.
py::object checked_matmul(py::handle a, py::handle b, py::handle out, py::handle dtype,
                          py::handle bias, py::handle activation, py::handle reporter) {
  require_type(dtype);
  const Packed* packed = PyArray_Check(b.ptr()) ? nullptr : b.cast<const Packed*>();
  return matmul({.a = require_array(a),
                 .b = packed == nullptr ? require_array(b) : nullptr,
                 .out = optional_array(out),
                 .dtype = reinterpret_cast<PyArray_Descr*>(dtype.ptr()),
                 .packed = packed,
                 .bias = optional_array(bias),
                 .activation = enum_from<Activation>(activation),
                 .reporter = enum_from<Reporter>(reporter)});
}

// Returns None if NumPy should do the work or raise the error.
py::object dot_or_inner(py::handle a, py::handle b, py::handle out, py::handle is_inner) {
  py::object result = all_pairs(is_inner.ptr() == Py_True ? Rule::inner : Rule::dot,
                                require_array(a), require_array(b), optional_array(out), false);
  return result ? result : py::none();
}

py::object compute(const Call& call, const Geometry& geometry) {
  py::object result =
      call.out != nullptr ? borrowed(call.out) : new_array(geometry.result(), call.dtype);
  call.out != nullptr ? run_into_out(call, geometry) : run(call, geometry, require_array(result));
  report_warnings();
  if (call.out != nullptr && call.rule == Rule::matmul) return result;
  return stolen(PyArray_Return(require_array(result.release())));
}

// NumPy's `dot` returns the subclass of higher priority, and creates the result before filling it.
py::object compute_as_subclass(Call call, const Geometry& geometry) {
  const auto priority = [](PyArrayObject* array) {
    return PyArray_GetPriority(reinterpret_cast<PyObject*>(array), 0);
  };
  const bool follows_b = Py_TYPE(call.a) != Py_TYPE(call.b) && priority(call.b) > priority(call.a);
  auto* model = reinterpret_cast<PyObject*>(follows_b ? call.b : call.a);
  const Dims shape = geometry.result();
  py::object result =
      stolen(PyArray_New(Py_TYPE(model), static_cast<int>(shape.size()), shape.data(),
                         call.dtype->type_num, nullptr, nullptr, 0, 0, model));
  // The subclass may have changed the result's shape, as `numpy.matrix` does.
  const py::object view =
      new_array(shape, call.dtype, nullptr, PyArray_BYTES(require_array(result)));
  call.out = require_array(view);
  compute(call, geometry);
  return stolen(PyArray_Return(require_array(result.release())));
}

// The engine promotes NumPy's own types as it reads them. Others may lose digits in NumPy's cast.
py::object cast_for_dot(PyArrayObject* array, PyArray_Descr* dtype) {
  if (PyArray_TYPE(array) < NPY_USERDEF && dtype->type_num < NPY_USERDEF) return borrowed(array);
  if (PyArray_TYPE(array) == dtype->type_num) return borrowed(array);
  return converted(array, dtype);
}

std::optional<Geometry> geometry_if_valid(Rule rule, PyArrayObject* a, PyArrayObject* b) {
  try {
    return std::optional<Geometry>(std::in_place, rule, shape_of(a), shape_of(b));
  } catch (const py::value_error&) {
    return std::nullopt;
  }
}

}  // namespace

py::object matmul(const Call& call) {
  if (call.is_intercepted) {
    const auto geometry = geometry_if_valid(Rule::matmul, call.a, call.b);
    return geometry ? if_able(true, [&] { return compute(call, *geometry); }) : py::object();
  }
  Geometry geometry(Rule::matmul, shape_of(call.a),
                    call.packed != nullptr ? call.packed->shape : shape_of(call.b));
  if (call.out != nullptr) geometry.adopt(shape_of(call.out));
  if (call.bias != nullptr) geometry.check_bias(shape_of(call.bias));
  return compute(call, geometry);
}

py::object dot_dtype(PyArrayObject* a, PyArrayObject* b) {
  const int number = PyArray_TYPE(a) == PyArray_TYPE(b)
                         ? PyArray_TYPE(a)
                         : PyArray_ObjectType(reinterpret_cast<PyObject*>(b), PyArray_TYPE(a));
  if (number == NPY_NOTYPE) throw py::error_already_set();
  return stolen(PyArray_DescrFromType(number));
}

py::object all_pairs(Rule rule, PyArrayObject* a, PyArrayObject* b, PyArrayObject* out,
                     bool is_intercepted) {
  const auto geometry = geometry_if_valid(rule, a, b);
  if (!geometry || !type_of(PyArray_DESCR(a)) || !type_of(PyArray_DESCR(b))) return {};
  if (is_intercepted && (has_metadata(a) || has_metadata(b))) return {};
  const py::object common = dot_dtype(a, b);
  auto* dtype = reinterpret_cast<PyArray_Descr*>(common.ptr());
  if (!type_of(dtype) ||
      (out != nullptr && !(PyArray_TYPE(out) == dtype->type_num && PyArray_ISCARRAY(out) &&
                           std::ranges::equal(shape_of(out), geometry->result()))))
    return {};
  const py::object left = cast_for_dot(a, dtype);
  const py::object right = cast_for_dot(b, dtype);
  const Call call{.a = require_array(left),
                  .b = require_array(right),
                  .out = out,
                  .dtype = dtype,
                  .conjugate_a = rule == Rule::vdot && PyTypeNum_ISCOMPLEX(PyArray_TYPE(a)),
                  .reporter = rule == Rule::vdot ? Reporter::none : Reporter::dot,
                  .rule = rule,
                  .is_intercepted = is_intercepted};
  const bool is_plain = out != nullptr || rule == Rule::vdot ||
                        (PyArray_CheckExact(left.ptr()) && PyArray_CheckExact(right.ptr()));
  return if_able(is_intercepted, [&] {
    return is_plain ? compute(call, *geometry) : compute_as_subclass(call, *geometry);
  });
}

void bind_matmul(py::module_& module) {
  packed_type = reinterpret_cast<PyTypeObject*>(py::type::of<Packed>().ptr());
  def_fast<&plain_matmul>(module, "plain_matmul");
  def_fast<&checked_matmul>(module, "matmul");
  module.def("scaled_matmul",
             [](std::complex<double> alpha, py::handle a, py::handle b, std::complex<double> beta,
                py::handle c, bool conjugate_a, bool conjugate_b) {
               matmul({.a = require_array(a),
                       .b = require_array(b),
                       .out = require_array(c),
                       .alpha = alpha,
                       .beta = beta,
                       .conjugate_a = conjugate_a,
                       .conjugate_b = conjugate_b});
             });
  def_fast<&dot_or_inner>(module, "all_pairs");
}

}  // namespace sfc::python
