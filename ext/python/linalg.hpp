// The routines of `sfc_blas.linalg`. Its Python code checks the shapes, and allocates the results.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_linalg(py::module_& module);

}  // namespace sfc::python
