#include "python/interpreter.hpp"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "runtime/warnings.hpp"

namespace sfc::python {
namespace {

bool run_signal_handlers() {
  const PyGILState_STATE state = PyGILState_Ensure();
  const bool raised = PyErr_CheckSignals() != 0;
  PyGILState_Release(state);
  return raised;
}

enum class Role : std::uint8_t { unknown, main, other };
thread_local Role role = Role::unknown;

// Whichever thread forks is the child's main thread.
[[maybe_unused]] const int kForkHandler =
    pthread_atfork(nullptr, nullptr, [] { role = Role::main; });

}  // namespace

py::handle options_variable() {
  static PyObject* const variable = PyContextVar_New("sfc_blas_options", nullptr);
  return variable;
}

Options current_options() {
  PyObject* value = nullptr;
  if (PyContextVar_Get(options_variable().ptr(), nullptr, &value) != 0)
    throw py::error_already_set();
  return value == nullptr ? Options() : py::reinterpret_steal<py::object>(value).cast<Options>();
}

void report_warnings() {
  if (!has_warnings()) return;
  for (const std::string& message : take_warnings()) {
    if (PyErr_WarnEx(PyExc_RuntimeWarning, ("sfc_blas: " + message).c_str(), 2) != 0)
      throw py::error_already_set();
  }
}

Interrupt::Check signal_check() {
  if (role == Role::unknown) role = syscall(SYS_gettid) == getpid() ? Role::main : Role::other;
  return role == Role::main ? &run_signal_handlers : nullptr;
}

}  // namespace sfc::python
