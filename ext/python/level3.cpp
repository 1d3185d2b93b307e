#include "python/level3.hpp"

#include <cstring>
#include <optional>

#include "linalg/level3.hpp"
#include "python/arrays.hpp"
#include "python/interpreter.hpp"
#include "python/launch.hpp"

namespace sfc::python {
namespace {

std::optional<std::complex<double>> blas_scalar(py::handle value, bool is_real) {
  PyObject* const object = value.ptr();
  if (!PyFloat_Check(object) && !PyLong_Check(object) && !PyComplex_Check(object) &&
      !PyArray_IsScalar(object, Number))
    return std::nullopt;
  const Py_complex number = PyComplex_AsCComplex(object);
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();
  return std::complex<double>(number.real, is_real ? 0 : number.imag);
}

// Returns -1 unless the value is an integer from 0 to `most`.
long blas_flag(py::handle value, long most) {
  if (!PyLong_Check(value.ptr()) && !PyArray_IsScalar(value.ptr(), Integer)) return -1;
  int overflows = 0;
  const long flag = PyLong_AsLongAndOverflow(value.ptr(), &overflows);
  return flag >= 0 && flag <= most ? flag : -1;
}

// An array of the routine's dtype, in which a vector counts as one column.
class BlasArray {
 public:
  BlasArray() = default;
  BlasArray(py::handle value, PyArray_Descr* dtype, int requirements = 0) {
    Py_INCREF(dtype);  // the call takes this reference
    object = stolen(holding_at_exit([&] {
      return PyArray_FromAny(value.ptr(), dtype, 0, 0,
                             NPY_ARRAY_FORCECAST | NPY_ARRAY_ALIGNED | requirements, nullptr);
    }));
  }

  PyArrayObject* array() const { return reinterpret_cast<PyArrayObject*>(object.ptr()); }
  int rank() const { return PyArray_NDIM(array()); }
  bool is_matrix() const { return (rank() == 1 || rank() == 2) && PyArray_SIZE(array()) > 0; }
  Index rows() const { return PyArray_DIM(array(), 0); }
  Index cols() const { return rank() == 2 ? PyArray_DIM(array(), 1) : 1; }
  bool has_shape(Index height, Index width) const { return rows() == height && cols() == width; }
  Matrix matrix() const { return matrix_of(array(), rank(), rank() - 1); }

  py::object object;
};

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

// Returns None if the arguments are out of the ordinary. SciPy then raises its own error, or finds
// a meaning in them. An operand that a routine lacks is None.
py::object call_level3(int number, py::handle descriptor, py::handle alpha_given,
                       py::handle a_given, py::handle b_given, py::handle beta_given,
                       py::handle c_given, py::handle side, py::handle lower,
                       py::handle trans_given, py::handle diag, py::handle overwrite) {
  const auto routine = static_cast<Level3>(number);
  const bool is_real = !is_complex(require_type(descriptor));
  auto* const dtype = reinterpret_cast<PyArray_Descr*>(descriptor.ptr());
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
  const py::handle target = is_triangular(routine) ? b_given : c_given;
  const bool overwrites = blas_flag(overwrite, 1) == 1 && PyArray_Check(target.ptr()) &&
                          PyArray_ISWRITEABLE(require_array(target));
  if (overwrites || !c_given.is_none()) {
    c = {target, dtype,
         NPY_ARRAY_F_CONTIGUOUS | (overwrites ? 0 : NPY_ARRAY_ENSURECOPY | NPY_ARRAY_ENSUREARRAY)};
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
  if (!c.object) {
    const int rank = is_triangular(routine) ? b.rank() : 2;
    const npy_intp shape[] = {call.m, call.n};
    Py_INCREF(dtype);  // the call takes this reference
    c.object =
        stolen((updates_triangle(routine) ? PyArray_Zeros : PyArray_Empty)(rank, shape, dtype, 1));
  }
  if (may_overlap(a.array(), c.array())) a = {a.object, dtype, NPY_ARRAY_ENSURECOPY};
  if (reads_b(routine) && may_overlap(b.array(), c.array()))
    b = {b.object, dtype, NPY_ARRAY_ENSURECOPY};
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

}  // namespace

void bind_level3(py::module_& module) {
  py::list names;
  for (int i = 0; i <= static_cast<int>(Level3::trsm); ++i)
    names.append(name_of(static_cast<Level3>(i)));
  module.attr("LEVEL3") = py::tuple(names);
  module.def("level3", &call_level3);
}

}  // namespace sfc::python
