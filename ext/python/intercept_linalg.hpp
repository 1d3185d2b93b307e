// Puts the engine behind `numpy.linalg`, in the way of intercept.hpp.
//
// The ufuncs get our loops, which serve every call. For a small matrix, NumPy's Python code around
// them takes several times as long as the arithmetic, so an ordinary call skips that too.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

// `targets` holds the module with NumPy's ufuncs, and the one with its functions. Whatever those
// lack is left alone.
void take_over_linalg(const py::tuple& targets);
void release_linalg();

}  // namespace sfc::python
