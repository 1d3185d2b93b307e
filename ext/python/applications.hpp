// What the PyTorch and Dask adapters need of the engine, beyond products.
#pragma once

#include <pybind11/pybind11.h>

namespace sfc::python {

void bind_applications(pybind11::module_& module);

}  // namespace sfc::python
