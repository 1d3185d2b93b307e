// Puts the engine behind `numpy.linalg`, in the way of intercept.hpp.
//
// A call with plain arrays is taken at the function, since for a small matrix NumPy's Python code
// takes several times as long as the arithmetic. For any other, that code goes on converting the
// operands and raising the errors, and the call is taken at the ufunc behind it. Either way the
// engine gets the whole stack at once.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

// `functions` is NumPy's module that defines them. Whatever it lacks is left alone.
void take_over_linalg(py::handle functions);
void release_linalg();

}  // namespace sfc::python
