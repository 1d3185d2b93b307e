#include "python/compiled.hpp"

#include <pybind11/critical_section.h>

#include "binding/binding.hpp"
#include "engine/caller.hpp"
#include "python/interpreter.hpp"

namespace sfc::python {
namespace {

void bind_slots(bool blas, bool lapack) {
  const py::scoped_critical_section lock(options_variable());
  binding::bind(blas, lapack);
}

py::list compiled_callers() {
  const py::scoped_critical_section lock(options_variable());
  py::list callers;
  for (const auto& [path, slots, why_not] : binding::callers())
    callers.append(py::make_tuple(py::bytes(path), slots, why_not));
  return callers;
}

}  // namespace

void refresh_bindings() {
  const py::scoped_critical_section lock(options_variable());
  binding::refresh();
}

void bind_compiled_calls(py::module_& module) {
  module.def("bind_compiled", &bind_slots);
  module.def("compiled_callers", &compiled_callers);
  module.def("set_thread_options", &set_thread_options);
}

}  // namespace sfc::python
