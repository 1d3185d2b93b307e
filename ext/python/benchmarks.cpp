#include "python/benchmarks.hpp"

#include <span>
#include <string>

#include "core/fortran.hpp"
#include "python/arrays.hpp"
#include "python/interpreter.hpp"
#include "runtime/elf.hpp"
#include "runtime/rehearsal.hpp"
#include "tuning/calibrate.hpp"

namespace sfc::python {
namespace {

// As many as Fortran's `gemm` and `trsm` take, with the lengths of their letters.
using Row = Words<15>;

// Calls a C function once with each row of `calls`, and does that `repeats` times. The function
// must take only pointers and integers. It may take fewer; see fortran.hpp.
void call_in_loop(std::uintptr_t function, py::handle calls, Index repeats) {
  PyArrayObject* array = require_array(calls);
  if (PyArray_TYPE(array) != NPY_UINT64 || !PyArray_ISCARRAY_RO(array) ||
      PyArray_NDIM(array) != 2 || PyArray_DIM(array, 1) != std::tuple_size_v<Row>)
    throw py::value_error("the calls must be contiguous rows of 15 uint64");
  const std::span rows(static_cast<const Row*>(PyArray_DATA(array)), PyArray_DIM(array, 0));
  for (; repeats > 0; --repeats) {
    for (const Row& words : rows) call_fortran(at_address(function), words);
  }
}

py::tuple rehearse(const py::function& work) {
  const Rehearsal rehearsal;
  work();
  const auto [all, serial, modelled] = rehearsal.seconds();
  return py::make_tuple(all, serial, modelled);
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
  module.def("rehearse", &rehearse);
  module.def("fma_peak", &fma_peak);
}

}  // namespace sfc::python
