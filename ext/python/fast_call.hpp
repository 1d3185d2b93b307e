// Binds a function without pybind11's dispatch, which takes longer than a small product.
#pragma once

#include <utility>

#include "python/arguments.hpp"
#include "python/launch.hpp"

namespace sfc::python {

template <class... Handles>
constexpr Py_ssize_t count_parameters(py::object (* /*function*/)(Handles...)) {
  return sizeof...(Handles);
}

// The function takes handles and returns an object. Python must pass every argument, by position.
template <auto kFunction>
void def_fast(py::module_& module, const char* name) {
  constexpr Py_ssize_t kCount = count_parameters(kFunction);
  const auto call = +[](PyObject* /*module*/, PyObject* const* values, Py_ssize_t count) {
    return guarded([&] {
      if (count != kCount) throw py::type_error("wrong number of arguments");
      return [&]<std::size_t... kPlace>(std::index_sequence<kPlace...>) {
        return kFunction(values[kPlace]...).release().ptr();
      }
      (std::make_index_sequence<kCount>());
    });
  };
  static PyMethodDef method{name, as_method(call), METH_FASTCALL, nullptr};
  module.attr(name) = stolen(PyCFunction_New(&method, nullptr));
}

}  // namespace sfc::python
