#include "python/fallback.hpp"

#include "python/arrays.hpp"
#include "python/compiled.hpp"
#include "python/interpreter.hpp"

namespace sfc::python {
namespace {

py::list listed(const std::vector<RecordRow>& rows) {
  py::list list;
  // The texts are returned as bytes, since one may have been truncated within a character.
  for (const RecordRow& row : rows)
    list.append(py::make_tuple(py::bytes(row.text), row.calls, row.seconds));
  return list;
}

}  // namespace

std::string name_of_dtype(const PyArray_Descr* dtype) {
  std::string_view scalar = dtype->typeobj->tp_name;
  if (scalar.ends_with('_')) scalar.remove_suffix(1);
  return std::string(scalar.substr(scalar.rfind('.') + 1));
}

std::string describe_call(std::string_view function, Objects arguments, std::string reason) {
  std::string call(function);
  std::string last_type;
  for (PyObject* argument : arguments) {
    if (PyUnicode_Check(argument)) call.append(" ").append(py::repr(argument));
    if (!PyArray_Check(argument)) continue;
    PyArrayObject* array = require_array(argument);
    const std::string type = name_of_dtype(PyArray_DESCR(array));
    if (std::exchange(last_type, type) != type) call.append(" ").append(type);
    call.append(" ").append(text_of(shape_of(array)));
    if (!type_of(PyArray_DESCR(array))) reason = no_kernel_for(PyArray_DESCR(array));
  }
  return reason + kReasonEnd + call;
}

void bind_fallbacks(py::module_& module) {
  module.def("hand_back",
             [](const std::string& name, const std::string& reason, py::handle function,
                const py::tuple& arguments, const py::dict& options) {
               const Objects objects(PySequence_Fast_ITEMS(arguments.ptr()), arguments.size());
               return stolen(hand_back(name, objects, reason.c_str(), [&] {
                 return holding_at_exit(
                     [&] { return PyObject_Call(function.ptr(), arguments.ptr(), options.ptr()); });
               }));
             });
  module.def("open_record", [] {
    open_record();
    refresh_bindings();
  });
  module.def("close_record", [] {
    close_record();
    refresh_bindings();
  });
  module.def("record_rows", [] { return listed(record_rows()); });
  module.def("record_rows", [](const std::string& path) { return listed(record_rows(path)); });
}

}  // namespace sfc::python
