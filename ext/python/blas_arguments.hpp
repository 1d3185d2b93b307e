// Reads scalars, flags and arrays as SciPy's wrappers of BLAS do.
#pragma once

#include <complex>
#include <optional>

#include "python/arrays.hpp"
#include "python/interpreter.hpp"

namespace sfc::python {

inline std::optional<std::complex<double>> blas_scalar(py::handle value, bool is_real) {
  PyObject* const object = value.ptr();
  if (PyFloat_CheckExact(object)) return PyFloat_AS_DOUBLE(object);
  if (PyBool_Check(object)) return object == Py_True ? 1 : 0;
  if (PyArray_Check(object) && PyArray_SIZE(require_array(value)) == 1) {
    const py::object item = value.attr("item")();
    return PyArray_Check(item.ptr()) ? std::nullopt : blas_scalar(item, is_real);
  }
  if (!PyFloat_Check(object) && !PyLong_Check(object) && !PyComplex_Check(object) &&
      !PyArray_IsScalar(object, Number) && !PyArray_IsScalar(object, Bool))
    return std::nullopt;
  const Py_complex number = PyComplex_AsCComplex(object);
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();
  return std::complex<double>(number.real, is_real ? 0 : number.imag);
}

// Returns -1 unless the value is an integer from 0 to `most`.
inline long blas_flag(py::handle value, long most) {
  if (value.ptr() == Py_False) return 0;  // A flag that was left out arrives as False.
  if (!PyLong_Check(value.ptr()) && !PyArray_IsScalar(value.ptr(), Integer)) return -1;
  int overflows = 0;
  const long flag = PyLong_AsLongAndOverflow(value.ptr(), &overflows);
  return flag >= 0 && flag <= most ? flag : -1;
}

// An array of the routine's dtype, in which a vector counts as one column, and a scalar as 1 x 1.
class BlasArray {
 public:
  BlasArray() = default;
  BlasArray(py::handle value, PyArray_Descr* dtype, int requirements = 0) {
    auto* const given = reinterpret_cast<PyArrayObject*>(value.ptr());
    if (PyArray_CheckExact(given) && PyArray_DESCR(given) == dtype &&
        PyArray_CHKFLAGS(given, NPY_ARRAY_ALIGNED | requirements) != 0) {
      object = borrowed(given);  // NumPy would take as long to find this as a tiny product takes.
      return;
    }
    Py_INCREF(dtype);  // the call takes this reference
    object = stolen(holding_at_exit([&] {
      return PyArray_FromAny(value.ptr(), dtype, 0, 0,
                             NPY_ARRAY_FORCECAST | NPY_ARRAY_ALIGNED | requirements, nullptr);
    }));
  }

  PyArrayObject* array() const { return reinterpret_cast<PyArrayObject*>(object.ptr()); }
  int rank() const { return PyArray_NDIM(array()); }
  bool is_matrix() const { return (rank() == 1 || rank() == 2) && PyArray_SIZE(array()) > 0; }
  Index rows() const { return rank() > 0 ? PyArray_DIM(array(), 0) : 1; }
  Index cols() const { return rank() == 2 ? PyArray_DIM(array(), 1) : 1; }
  bool has_shape(Index height, Index width) const { return rows() == height && cols() == width; }
  Matrix matrix() const { return matrix_of(array(), rank(), rank() == 2 ? 1 : 0); }

  py::object object;
};

// Returns the array for the result. That is `given` itself if it may be overwritten and has the
// dtype and the `order`, and otherwise a copy in Fortran order.
inline BlasArray result_from(py::handle given, PyArray_Descr* dtype, bool may_overwrite,
                             int order = NPY_ARRAY_F_CONTIGUOUS) {
  constexpr int kCopy = NPY_ARRAY_F_CONTIGUOUS | NPY_ARRAY_ENSURECOPY | NPY_ARRAY_ENSUREARRAY;
  const bool overwrites =
      may_overwrite && PyArray_Check(given.ptr()) && PyArray_ISWRITEABLE(require_array(given));
  return {given, dtype, overwrites ? order : kCopy};
}

inline BlasArray new_result(int rank, Index m, Index n, PyArray_Descr* dtype, bool is_zeroed) {
  const npy_intp shape[] = {m, n};
  BlasArray c;
  Py_INCREF(dtype);  // the call takes this reference
  c.object = stolen(is_zeroed ? PyArray_Zeros(rank, shape, dtype, 1)
                              : PyArray_NewFromDescr(&PyArray_Type, dtype, rank, shape, nullptr,
                                                     nullptr, NPY_ARRAY_F_CONTIGUOUS, nullptr));
  return c;
}

// Replaces an operand by a copy if it overlaps the result.
inline void separate(BlasArray& operand, const BlasArray& c) {
  if (may_overlap(operand.array(), c.array()))
    operand = {operand.object, PyArray_DESCR(c.array()), NPY_ARRAY_ENSURECOPY};
}

}  // namespace sfc::python
