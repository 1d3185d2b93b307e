// Fallbacks: work that another library does in the engine's place. Each is counted and recorded.
#pragma once

#include <span>
#include <string>

#include "engine/caller.hpp"
#include "engine/record.hpp"
#include "engine/stats.hpp"
#include "python/numpy_api.hpp"
#include "runtime/clock.hpp"

namespace sfc::python {

using Objects = std::span<PyObject* const>;

inline thread_local Index fallbacks_of_thread = 0;

// `describe()` returns the reason, kReasonEnd and the call. `work()` returns whether it succeeded.
template <class Describe, class Work>
auto fall_back(const Describe& describe, const Work& work) {
  const bool is_entered = is_recording();
  const auto start = is_entered ? Clock::now() : Clock::time_point();
  const Index earlier = fallbacks_of_thread;
  const HandingBack handing_back;
  const auto result = work();
  // Under `install`, NumPy may hand the same product to us again, and it must count only once.
  if (!result || fallbacks_of_thread != earlier) return result;
  ++fallbacks_of_thread;
  count_fallback();
  if (!is_entered) return result;
  const double seconds = seconds_since(start);
  record_call(describe(), seconds);
  return result;
}

// These need no GIL.
std::string name_of_dtype(const PyArray_Descr* dtype);
inline std::string no_kernel_for(const PyArray_Descr* dtype) {
  return "no kernel for " + name_of_dtype(dtype);
}

// If the arguments show a reason of their own, such as a dtype without a kernel, it replaces the
// given one.
std::string describe_call(std::string_view function, Objects arguments, std::string reason);

template <class Work>
PyObject* hand_back(std::string_view function, Objects arguments, const char* reason,
                    const Work& work) {
  return fall_back([&] { return describe_call(function, arguments, reason); }, work);
}

// Adds `hand_back` and the functions of the record.
void bind_fallbacks(py::module_& module);

}  // namespace sfc::python
