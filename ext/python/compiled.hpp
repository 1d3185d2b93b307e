// The calls of compiled libraries: binding them, and the options and the record that apply to them.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_compiled_calls(py::module_& module);

// Rebinds what depends on whether the record is open.
void refresh_bindings();

}  // namespace sfc::python
