// A product of NumPy arrays, from its arguments to its result.
#pragma once

#include <memory>

#include "engine/engine.hpp"
#include "python/float_errors.hpp"
#include "python/geometry.hpp"

namespace sfc::python {

struct Packed {
  std::unique_ptr<PackedMatrix> matrix;
  std::array<npy_intp, 2> shape;
  Type type;
};

struct Call {
  PyArrayObject* a = nullptr;
  PyArrayObject* b = nullptr;  // null if `packed` is set
  PyArrayObject* out = nullptr;
  PyArray_Descr* dtype = nullptr;  // of the result, if there is no `out`
  const Packed* packed = nullptr;
  PyArrayObject* bias = nullptr;
  Activation activation = Activation::none;
  std::complex<double> alpha = 1;
  std::complex<double> beta = 0;
  bool conjugate_a = false;
  bool conjugate_b = false;
  Reporter reporter = Reporter::none;
  Rule rule = Rule::matmul;
  bool is_intercepted = false;
};

// Returns `out`, or a new array, or a scalar for two vectors. An intercepted call returns null if
// NumPy should raise the error, or can do what the engine cannot.
py::object matmul(const Call& call);

// Returns the dtype of NumPy's `dot`, which for other libraries' types differs from `result_type`.
py::object dot_dtype(PyArrayObject* a, PyArrayObject* b);

// Computes `dot`, `inner` or `vdot`; `out` may be null. Returns null if NumPy should do the work or
// raise the error.
py::object all_pairs(Rule rule, PyArrayObject* a, PyArrayObject* b, PyArrayObject* out,
                     bool is_intercepted);

void bind_matmul(py::module_& module);

}  // namespace sfc::python
