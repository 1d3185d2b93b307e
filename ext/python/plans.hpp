// Plans and schedules as dicts, for `sfc_blas.plan` and `sfc-blas explain`.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_plans(py::module_& module);

}  // namespace sfc::python
