// Diverting the calls to a Python object, without replacing the object.
#pragma once

#include <atomic>
#include <stdexcept>
#include <string>

#include "python/numpy_api.hpp"

namespace sfc::python {

// Where an object keeps the C function that a call to it runs.
struct EntryPoint {
  PyObject* object = nullptr;
  vectorcallfunc* slot = nullptr;
  vectorcallfunc original = nullptr;
};

[[noreturn]] inline void refuse(py::handle object) {
  throw std::runtime_error("cannot intercept " + std::string(py::repr(object)));
}

inline EntryPoint entry_point(py::handle object) {
  if (PyVectorcall_Function(object.ptr()) == nullptr) refuse(object);
  auto* slot = reinterpret_cast<vectorcallfunc*>(reinterpret_cast<char*>(object.ptr()) +
                                                 Py_TYPE(object.ptr())->tp_vectorcall_offset);
  return {object.inc_ref().ptr(), slot, *slot};
}

inline void divert(EntryPoint& entry, vectorcallfunc to) {
  entry.original = *entry.slot;
  std::atomic_ref(*entry.slot) = to;
}

}  // namespace sfc::python
