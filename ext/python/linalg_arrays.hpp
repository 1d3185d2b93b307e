// The arrays that a routine of linalg/ reads and writes: how their stacks broadcast, and how its
// results are laid out.
#pragma once

#include <array>
#include <initializer_list>
#include <optional>
#include <vector>

#include "contraction/tensor.hpp"
#include "linalg/problem.hpp"
#include "python/numpy_api.hpp"

namespace sfc::python {

// For float32, float64, their complex types and int32.
PyArray_Descr* dtype_of(Type type);

// Returns the type to compute in, or nothing if an operand is not a plain array that the routine's
// own library takes. SciPy, unlike NumPy, takes small types, and in single precision.
std::optional<Type> working_type(std::span<const py::handle> operands, bool follows_scipy = false);

constexpr Type in_double_precision(Type type) { return is_complex(type) ? Type::c128 : Type::f64; }

// Casts a result that may be null.
void round_to_single_precision(py::object& array);

class LinalgArrays {
 public:
  enum Role : std::uint8_t { kA, kB, kX, kY, kZ };

  // The problem has no matrices yet.
  explicit LinalgArrays(const linalg::Problem& problem) : problem_(problem) {}

  // The last `rank` axes are the operand's own. Returns whether the others broadcast with the
  // stack.
  bool add_input(Role role, py::handle operand, int rank);

  // All inputs come first. The results of NumPy's routines get the order of axes that NumPy's have.
  void add_result(Role role, Type type, std::initializer_list<npy_intp> own_axes);

  // It is valid for as long as this object.
  const linalg::Problem& finished_problem();

  const py::object& operator[](Role role) const { return arrays_[role]; }

 private:
  void set(Role role, py::object array, int rank);
  contraction::Labels numpy_order(Role result, int rank) const;

  linalg::Problem problem_;
  std::array<py::object, 5> arrays_;
  std::array<PyArrayObject*, 4> inputs_{};  // as given, before any cast
  std::array<int, 5> ranks_{};
  std::array<npy_intp, NPY_MAXDIMS> stack_;  // innermost first
  int stack_rank_ = 0;
  std::vector<linalg::StackAxis> axes_;
};

}  // namespace sfc::python
