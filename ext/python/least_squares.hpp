// `numpy.linalg.lstsq` on plain arrays.
#pragma once

#include "python/linalg.hpp"

namespace sfc::python {

// Returns NumPy's four results, or nothing if NumPy should take the call. `rcond` may be null.
std::optional<py::object> least_squares(py::handle a, py::handle b, py::handle rcond, Caller caller,
                                        bool in_double);

}  // namespace sfc::python
