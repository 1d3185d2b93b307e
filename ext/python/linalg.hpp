// The routines of `sfc_blas.linalg` on plain arrays: their dtypes, their shapes and their results.
//
// This is in C++ because the same checks in Python would take longer than solving a small system.
#pragma once

#include <optional>
#include <vector>

#include "python/linalg_ufuncs.hpp"

namespace sfc::python {

// What a call stands in for. NumPy's own compute in double precision and ignore Ctrl-C.
enum class Caller : std::uint8_t {
  sfc_blas,
  numpy_function,  // it casts its results to the operands' precision
  numpy_ufunc,     // it goes on after a matrix has failed, and gives that one NaN
};

struct LinalgCall {
  linalg::Routine routine;
  py::handle a;
  py::handle b;
  Triangle triangle = Triangle::both;
  int mode = 0;  // a `QrMode` or, for a solver, SciPy's `trans`
  bool has_unit_diagonal = false;
  py::handle y{};  // tau, or pivots whose values the caller has checked
  Caller caller = Caller::sfc_blas;
};

struct LinalgResult {
  py::object x;
  py::object y;
  // For NumPy's routines: whether a matrix is singular or, for `cholesky`, not positive definite.
  bool has_failed = false;
  // For SciPy's, by the flat index of their items.
  std::vector<linalg::Trouble> troubles{};
};

// Returns nothing unless the operands are plain arrays that fit the routine. For NumPy's routines,
// it lets NumPy settle any doubts, and reports the floating-point errors of a determinant.
std::optional<LinalgResult> run_on_arrays(const LinalgCall& call);

void bind_linalg(py::module_& module);

}  // namespace sfc::python
