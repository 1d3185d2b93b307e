#include "python/level3.hpp"

#include <optional>

#include "linalg/level3.hpp"
#include "python/arguments.hpp"
#include "python/arrays.hpp"
#include "python/blas_arguments.hpp"
#include "python/fast_call.hpp"
#include "python/interpreter.hpp"
#include "python/launch.hpp"

namespace sfc::python {
namespace {

// This and `call_level3` return None if the arguments are out of the ordinary. SciPy then raises
// its own error, or finds a meaning in them.
py::object call_gemm(PyArray_Descr* dtype, py::handle alpha_given, py::handle a_given,
                     py::handle b_given, py::handle beta_given, py::handle c_given,
                     py::handle trans_a_given, py::handle trans_b_given, py::handle overwrite,
                     int order_of_c = NPY_ARRAY_F_CONTIGUOUS) {
  const bool is_real = !is_complex(require_type(dtype));
  const auto alpha = blas_scalar(alpha_given, is_real);
  const auto beta = blas_scalar(beta_given, is_real);
  const long trans_a = blas_flag(trans_a_given, 2);
  const long trans_b = blas_flag(trans_b_given, 2);
  const long may_overwrite = blas_flag(overwrite, 1);
  if (!alpha || !beta || trans_a < 0 || trans_b < 0 || may_overwrite < 0) return py::none();

  BlasArray a(a_given, dtype);
  BlasArray b(b_given, dtype);
  const Index m = trans_a > 0 ? a.cols() : a.rows();
  const Index n = trans_b > 0 ? b.rows() : b.cols();
  const Index k = trans_a > 0 ? a.rows() : a.cols();
  if (a.rank() > 2 || b.rank() > 2 || k != (trans_b > 0 ? b.cols() : b.rows())) return py::none();
  const BlasArray c = c_given.is_none()
                          ? new_result(2, m, n, dtype, *beta != 0.0)
                          : result_from(c_given, dtype, may_overwrite == 1, order_of_c);
  if (c.rank() > 2 || !c.has_shape(m, n)) return py::none();
  if (!c_given.is_none()) {
    separate(a, c);
    separate(b, c);
  }
  const auto op = [](const Matrix& x, long trans) {
    return trans == 0 ? x : trans == 1 ? x.transposed() : x.adjoint();
  };
  launch({m, n, k, op(a.matrix(), trans_a), op(b.matrix(), trans_b), c.matrix(), {}, *alpha, *beta},
         {}, Reporter::none, false);
  report_warnings();
  return c.object;
}

// Computes `sfc_blas.gemm` if it has nothing to convert, and otherwise returns None. The operands
// must be plain matrices of one of BLAS's dtypes, and a complex scalar needs a complex dtype.
py::object plain_gemm(py::handle alpha, py::handle a, py::handle b, py::handle beta, py::handle c,
                      py::handle trans_a, py::handle trans_b, py::handle overwrite) {
  PyArrayObject* const first = as_plain_array(a);
  if (first == nullptr || has_metadata(first)) return py::none();
  PyArray_Descr* const dtype = PyArray_DESCR(first);
  const std::optional<Type> type = type_of(dtype);
  if (!type || !is_blas_type(*type)) return py::none();
  const auto is_matrix = [&](py::handle operand) {
    PyArrayObject* const array = as_plain_array(operand);
    return array != nullptr && PyArray_DESCR(array) == dtype && PyArray_NDIM(array) == 2 &&
           PyArray_ISALIGNED(array);
  };
  const auto is_number = [&](py::handle scalar) {
    return PyFloat_CheckExact(scalar.ptr()) || PyLong_CheckExact(scalar.ptr()) ||
           (is_complex(*type) && PyComplex_CheckExact(scalar.ptr()));
  };
  if (!is_matrix(a) || !is_matrix(b) || !is_number(alpha) || !is_number(beta)) return py::none();
  if (c.is_none()) return call_gemm(dtype, alpha, a, b, Py_False, c, trans_a, trans_b, overwrite);
  if (!is_matrix(c) || !PyArray_ISONESEGMENT(require_array(c))) return py::none();
  const bool would_copy_c_in_vain = blas_flag(overwrite, 1) != 1 && PyObject_Not(beta.ptr()) == 1;
  if (would_copy_c_in_vain) return py::none();
  constexpr int kAnyOrder = 0;  // SciPy, in contrast, overwrites only a C in Fortran order.
  return call_gemm(dtype, alpha, a, b, beta, c, trans_a, trans_b, overwrite, kAnyOrder);
}

// Sets the sizes of the call, and returns whether the operands fit each other.
bool read_sizes(linalg::Level3Call& call, const BlasArray& a, const BlasArray& b) {
  if (updates_triangle(call.routine)) {
    call.m = call.n = call.transposes ? a.cols() : a.rows();
    call.k = call.transposes ? a.rows() : a.cols();
    return b.has_shape(a.rows(), a.cols());
  }
  call.m = b.rows();
  call.n = b.cols();
  const Index side = call.is_on_right ? call.n : call.m;
  // SciPy's `trmm` takes the leading block of a larger A.
  return call.routine == Level3::trmm ? a.rows() >= a.cols() && a.cols() >= side
                                      : a.has_shape(side, side);
}

// An operand that a routine lacks is None.
py::object call_level3(Level3 routine, PyArray_Descr* dtype, py::handle alpha_given,
                       py::handle a_given, py::handle b_given, py::handle beta_given,
                       py::handle c_given, py::handle side, py::handle lower,
                       py::handle trans_given, py::handle diag, py::handle overwrite) {
  const bool is_real = !is_complex(require_type(dtype));
  const auto alpha = blas_scalar(alpha_given, is_real || routine == Level3::herk);
  const auto beta =
      blas_scalar(beta_given, is_real || routine == Level3::herk || routine == Level3::her2k);
  const long trans = blas_flag(trans_given, 2);
  const long wrong_trans = is_real || !updates_triangle(routine) ? -1
                           : is_hermitian(routine)               ? 1
                                                                 : 2;
  if (!alpha || !beta || trans < 0 || trans == wrong_trans || blas_flag(side, 1) < 0 ||
      blas_flag(lower, 1) < 0 || blas_flag(diag, 1) < 0 || blas_flag(overwrite, 1) < 0)
    return py::none();

  BlasArray a(a_given, dtype);
  BlasArray b = reads_b(routine) || is_triangular(routine) ? BlasArray(b_given, dtype) : a;
  BlasArray c;
  const bool may_overwrite = blas_flag(overwrite, 1) == 1;
  if (is_triangular(routine) ? may_overwrite : !c_given.is_none()) {
    c = result_from(is_triangular(routine) ? b_given : c_given, dtype, may_overwrite);
    if (!c.is_matrix()) return py::none();
    if (is_triangular(routine)) b = c;
  }
  linalg::Level3Call call{.routine = routine,
                          .is_on_right = blas_flag(side, 1) == 1,
                          .triangle = blas_flag(lower, 1) == 1 ? Triangle::lower : Triangle::upper,
                          .transposes = trans > 0,
                          .conjugates = trans == 2,
                          .has_unit_diagonal = blas_flag(diag, 1) == 1,
                          .alpha = *alpha,
                          .beta = c.object ? *beta : 0};
  if (!a.is_matrix() || !b.is_matrix() || !read_sizes(call, a, b) ||
      (c.object && !c.has_shape(call.m, call.n)))
    return py::none();
  if (c.object) {
    separate(a, c);
    if (reads_b(routine)) separate(b, c);
  } else {
    c = new_result(is_triangular(routine) ? b.rank() : 2, call.m, call.n, dtype,
                   updates_triangle(routine));
  }
  call.a = a.matrix();
  call.b = b.matrix();
  call.c = c.matrix();
  call.c.row_stride = size_of(call.c.type);  // even if there is only one row
  const Options options = current_options();
  run_released(real(call.m) * real(call.n) * real(std::max(a.rows(), a.cols())),
               [&](Interrupt::Check check) { linalg::run_level3(call, options, check); });
  report_warnings();
  return c.object;
}

// SciPy's parameters for each kind of routine. The required ones come before `beta` or `side`.
using Parameters = const char* const[8];
constexpr Parameters kOfGemm = {"alpha", "a",       "b",       "beta",
                                "c",     "trans_a", "trans_b", "overwrite_c"};
constexpr Parameters kOfSymm = {"alpha", "a", "b", "beta", "c", "side", "lower", "overwrite_c"};
constexpr Parameters kOfSyrk = {"alpha", "a", "beta", "c", "trans", "lower", "overwrite_c", ""};
constexpr Parameters kOfSyr2k = {"alpha", "a", "b", "beta", "c", "trans", "lower", "overwrite_c"};
constexpr Parameters kOfTrmm = {"alpha", "a",       "b",    "side",
                                "lower", "trans_a", "diag", "overwrite_b"};

// The routines are numbered as in `Level3`, and `gemm` comes last.
constexpr int kGemmNumber = static_cast<int>(Level3::trsm) + 1;

Parameters& parameters_of(long number) {
  const auto routine = static_cast<Level3>(number);
  if (number == kGemmNumber) return kOfGemm;
  if (updates_triangle(routine)) return reads_b(routine) ? kOfSyr2k : kOfSyrk;
  return is_triangular(routine) ? kOfTrmm : kOfSymm;
}

py::object call_by_number(long number, PyArray_Descr* dtype, const Arguments& arguments) {
  Parameters& kind = parameters_of(number);
  const auto bound = arguments.bind(kind);
  if (!bound || (*bound)[0] == nullptr || (*bound)[1] == nullptr ||
      (&kind == &kOfSyrk ? (*bound)[7] != nullptr : (*bound)[2] == nullptr))
    return py::none();
  const py::handle none = Py_None;
  const py::handle zero = Py_False;
  const auto at = [&](int place) {
    return (*bound)[place] != nullptr ? py::handle((*bound)[place]) : zero;
  };
  const auto c_at = [&](int place) { return (*bound)[place] != nullptr ? at(place) : none; };
  const auto routine = static_cast<Level3>(number);
  if (&kind == &kOfGemm)
    return call_gemm(dtype, at(0), at(1), at(2), at(3), c_at(4), at(5), at(6), at(7));
  if (&kind == &kOfSymm)
    return call_level3(routine, dtype, at(0), at(1), at(2), at(3), c_at(4), at(5), at(6), zero,
                       zero, at(7));
  if (&kind == &kOfSyrk)
    return call_level3(routine, dtype, at(0), at(1), none, at(2), c_at(3), zero, at(5), at(4), zero,
                       at(6));
  if (&kind == &kOfSyr2k)
    return call_level3(routine, dtype, at(0), at(1), at(2), at(3), c_at(4), zero, at(6), at(5),
                       zero, at(7));
  return call_level3(routine, dtype, at(0), at(1), at(2), zero, none, at(3), at(4), at(5), at(6),
                     at(7));
}

// blas((number, dtype, otherwise), *arguments, **keywords). What it declines goes to `otherwise`.
PyObject* call_blas(PyObject* /*module*/, PyObject* const* values, Py_ssize_t count,
                    PyObject* keywords) {
  return guarded([&] {
    const bool has_routine =
        count > 0 && PyTuple_Check(values[0]) && PyTuple_GET_SIZE(values[0]) == 3;
    const long number = has_routine ? blas_flag(PyTuple_GET_ITEM(values[0], 0), kGemmNumber) : -1;
    if (number < 0 || !PyArray_DescrCheck(PyTuple_GET_ITEM(values[0], 1)))
      throw py::type_error("expected a routine");
    auto* const dtype = reinterpret_cast<PyArray_Descr*>(PyTuple_GET_ITEM(values[0], 1));
    py::object result = call_by_number(number, dtype, {values + 1, count - 1, keywords});
    if (!result.is_none()) return result.release().ptr();
    return PyObject_Vectorcall(PyTuple_GET_ITEM(values[0], 2), values + 1, count - 1, keywords);
  });
}

PyMethodDef blas_method{"blas", as_method(&call_blas), METH_FASTCALL | METH_KEYWORDS, nullptr};

}  // namespace

void bind_level3(py::module_& module) {
  py::dict routines;
  for (int number = 0; number <= kGemmNumber; ++number) {
    py::list names;
    for (const char* name : parameters_of(number)) names.append(name);
    routines[number == kGemmNumber ? "gemm" : name_of(static_cast<Level3>(number))] =
        py::make_tuple(number, names);
  }
  module.attr("BLAS_ROUTINES") = routines;
  def_fast<&plain_gemm>(module, "plain_gemm");
  module.attr("blas") = stolen(PyCFunction_New(&blas_method, nullptr));
}

}  // namespace sfc::python
