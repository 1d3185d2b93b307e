#include "python/benchmarks.hpp"

#include <array>
#include <span>
#include <string>

#include "python/arrays.hpp"
#include "python/interpreter.hpp"
#include "tuning/calibrate.hpp"

namespace sfc::python {
namespace {

// As many as Fortran's `gemm` and `trsm` take, with the lengths of their letters.
using Words = std::array<std::uint64_t, 15>;

// Calls a C function once with each row of `calls`, and does that `repeats` times. The function
// must take only pointers and integers. It may take fewer, since the caller removes them again.
void call_in_loop(std::uintptr_t function, py::handle calls, Index repeats) {
  PyArrayObject* array = require_array(calls);
  if (PyArray_TYPE(array) != NPY_UINT64 || !PyArray_ISCARRAY_RO(array) ||
      PyArray_NDIM(array) != 2 || PyArray_DIM(array, 1) != std::tuple_size_v<Words>)
    throw py::value_error("the calls must be contiguous rows of 15 uint64");
  const std::span rows(static_cast<const Words*>(PyArray_DATA(array)), PyArray_DIM(array, 0));
  const auto call = [&](auto... words) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    reinterpret_cast<void (*)(decltype(words)...)>(function)(words...);
  };
  for (; repeats > 0; --repeats) {
    for (const Words& words : rows) std::apply(call, words);
  }
}

double fma_peak(const std::string& dtype, int threads, double seconds) {
  double peak = 0;
  without_gil([&](Interrupt::Check /*check*/) {
    peak = measure_peak(dtype == "float64" ? Type::f64 : Type::f32, threads, seconds);
  });
  return peak;
}

}  // namespace

void bind_benchmarks(py::module_& module) {
  module.def("call_in_loop", &call_in_loop);
  module.def("fma_peak", &fma_peak);
}

}  // namespace sfc::python
