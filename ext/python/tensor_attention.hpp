// The arguments of PyTorch's `scaled_dot_product_attention`, as a problem for the engine.
#pragma once

#include "python/numpy_api.hpp"

namespace sfc::python {

void bind_tensor_attention(py::module_& module);

}  // namespace sfc::python
