// Inner loops for the ufuncs behind `numpy.linalg`. NumPy's Python code goes on choosing the dtype,
// checking the shapes and raising the errors.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

constexpr int kLinalgUfuncCount = 10;

// Returns the ufunc with this number from NumPy's module, or null unless it is there and has the
// signature that our loop expects.
py::object find_linalg_ufunc(int which, py::handle module);

// The loops need a `LoopCall`, like those of ufunc_loops.hpp.
void replace_linalg_loops(int which, PyObject* ufunc);
void restore_linalg_loops(int which, PyObject* ufunc);

}  // namespace sfc::python
