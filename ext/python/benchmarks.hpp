// The loops that `sfc-blas bench` cannot run in Python.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_benchmarks(py::module_& module);

}  // namespace sfc::python
