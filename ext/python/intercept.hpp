// Puts the engine behind NumPy's own functions, for `sfc_blas.install`.
//
// No name is rebound. Each function object stays the same and only has its C entry point
// exchanged, so a reference taken earlier is caught too, and its identity, signature and pickling
// are NumPy's. `tensordot` and `multi_dot` follow, since they call `dot`.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_interception(py::module_& module);

}  // namespace sfc::python
