// The bindings behind `sfc-blas tune`.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_tuning(py::module_& module);

}  // namespace sfc::python
