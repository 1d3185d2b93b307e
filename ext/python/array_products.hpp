// NumPy's products that no ufunc loop sees as they are: `dot`, `inner`, and `matmul` of bfloat16,
// whose operands NumPy would first copy to float32.
//
// Each returns a null object to leave the call to NumPy, which is also what raises any error.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

// Each operand has an axis at least, and is not empty. `out` may be null.
py::object try_dot(PyArrayObject* a, PyArrayObject* b, PyArrayObject* out);
py::object try_inner(PyArrayObject* a, PyArrayObject* b);

// Of two bfloat16 arrays, with a result of `dtype`.
py::object try_matmul(PyArrayObject* a, PyArrayObject* b, PyArray_Descr* dtype);

}  // namespace sfc::python
