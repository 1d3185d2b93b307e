// From Python to the engine and back: the current options, the GIL and floating-point errors.
#pragma once

#include <new>
#include <stdexcept>

#include "core/product.hpp"
#include "python/float_errors.hpp"
#include "python/interpreter.hpp"
#include "python/numpy_api.hpp"
#include "runtime/stack.hpp"

namespace sfc::python {

// Below this many multiply-adds, releasing the GIL would cost more than it frees. Assumed.
constexpr double kWorthReleasingGil = 50e3;

// Calls `work(check)` on an ample stack, and without the GIL if it takes that many multiply-adds.
template <class Work>
void run_released(double multiply_adds, const Work& work) {
  const auto run = [&](Interrupt::Check check) { with_ample_stack([&] { work(check); }); };
  multiply_adds < kWorthReleasingGil ? run(nullptr) : without_gil(run);
}

// Runs the stack once for each position along the summed axes `turns`, adding all but the first to
// C.
void launch(const Product& product, const Batch& batch, Reporter reporter, bool is_intercepted,
            const Batch& turns = {});

// OpenBLAS ends the process if it cannot allocate its buffers.
bool has_memory_for_blas();

// Returns `compute()`. If the engine lacks scratch memory or a forced kernel cannot run the
// product, an intercepted call returns null instead, since NumPy needs neither.
template <class Compute>
py::object if_able(bool is_intercepted, const Compute& compute) {
  try {
    return compute();
  } catch (const std::invalid_argument&) {
    if (!is_intercepted) throw;
  } catch (const std::bad_alloc&) {
    if (!is_intercepted || !has_memory_for_blas()) throw;
  } catch (const py::error_already_set& error) {
    if (!is_intercepted || !error.matches(PyExc_MemoryError) || !has_memory_for_blas()) throw;
  }
  return {};
}

// Returns `call()` to C, with a C++ exception turned into Python's.
template <class Call>
PyObject* guarded(const Call& call) {
  try {
    return call();
  } catch (const std::exception&) {
    py::detail::try_translate_exceptions();
    return nullptr;
  }
}

}  // namespace sfc::python
