// The routines of `sfc_blas.linalg` on plain arrays: their dtypes, their shapes and their results.
//
// This is in C++ because the same checks in Python would take longer than solving a small system.
#pragma once

#include <optional>
#include <vector>

#include "linalg/routines.hpp"
#include "python/numpy_api.hpp"

namespace sfc::python {

struct LinalgCall {
  linalg::Routine routine;
  py::handle a;
  py::handle b;
  Triangle triangle = Triangle::none;
  int mode = 0;  // for QR: reduced, complete, or R alone; for a solver, SciPy's `trans`
  bool has_unit_diagonal = false;
  py::handle pivots{};          // the caller has checked their values
  bool is_intercepted = false;  // if so, it computes in double precision, as NumPy does
};

struct LinalgResult {
  py::object x;
  py::object y;
  std::vector<linalg::Trouble> troubles;  // by the flat index of their items
};

// Returns nothing unless the operands are plain arrays that fit the routine.
std::optional<LinalgResult> run_on_arrays(const LinalgCall& call);

void bind_linalg(py::module_& module);

}  // namespace sfc::python
