// Calling the engine from Python: the GIL, Ctrl-C, warnings and the current options.
#pragma once

#include <exception>

#include "engine/product.hpp"
#include "python/numpy_api.hpp"
#include "runtime/interrupt.hpp"

namespace sfc::python {

// The context variable that `sfc_blas.config` sets. It holds an `Options`, or nothing.
py::handle options_variable();

Options current_options();

// Issues the engine's pending warnings as RuntimeWarning.
void report_warnings();

// Null except on the main thread, where Python handles signals.
Interrupt::Check signal_check();

// Calls `work(check)` without the GIL.
template <class Work>
void without_gil(const Work& work) {
  const Interrupt::Check check = signal_check();
  std::exception_ptr failure;
  // Not a scope guard: at exit, Python ends a daemon thread by unwinding from where it retakes
  // the GIL, and unwinding out of a destructor aborts the process.
  PyThreadState* state = PyEval_SaveThread();
  try {
    work(check);
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  PyEval_RestoreThread(state);
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();  // a signal handler's
  if (failure) std::rethrow_exception(failure);
}

}  // namespace sfc::python
