#include "python/float_errors.hpp"

#include "engine/float_flags.hpp"
#include "python/numpy_api.hpp"

namespace sfc::python {

void clear_float_errors() {
  if (raised_float_errors() != 0) std::feclearexcept(kFloatErrors);
}

void report_float_errors(Reporter reporter) {
  constexpr int kNumpyWithDotErrors = 0x14;  // the C API of 2.3
  if (reporter == Reporter::dot && PyArray_RUNTIME_VERSION < kNumpyWithDotErrors) return;
  const int flags = raised_float_errors();
  const int errors = ((flags & FE_OVERFLOW) != 0 ? NPY_FPE_OVERFLOW : 0) |
                     ((flags & FE_UNDERFLOW) != 0 ? NPY_FPE_UNDERFLOW : 0) |
                     ((flags & FE_INVALID) != 0 ? NPY_FPE_INVALID : 0);
  constexpr const char* kNames[] = {"", "matmul", "dot", "vecdot"};
  const char* name = kNames[static_cast<int>(reporter)];
  if (errors != 0 && PyUFunc_GiveFloatingpointErrors(name, errors) != 0)
    throw py::error_already_set();
}

}  // namespace sfc::python
