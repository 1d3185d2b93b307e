// A linear layer's product on PyTorch's tensors. They are read through their Python attributes, so
// nothing is compiled against PyTorch. In Python, that takes longer than a small layer does.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_tensors(py::module_& module);

}  // namespace sfc::python
