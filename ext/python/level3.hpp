// The level-3 routines of `sfc_blas.blas`, with the rules of SciPy's wrappers.
//
// They are in C++ because SciPy's take less than a microsecond to get to their BLAS.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_level3(py::module_& module);

}  // namespace sfc::python
