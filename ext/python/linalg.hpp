// The routines of `sfc_blas.linalg` on plain arrays: their dtypes, their shapes and their results.
//
// This is in C++ because the same checks in Python would take longer than solving a small system.
#pragma once

#include <optional>
#include <vector>

#include "python/launch.hpp"
#include "python/linalg_ufuncs.hpp"
#include "runtime/threads.hpp"

namespace sfc::python {

// What a call stands in for. NumPy's own compute in double precision and ignore Ctrl-C.
enum class Caller : std::uint8_t {
  sfc_blas,
  numpy_function,  // it casts its results to the operands' precision
  numpy_ufunc,     // it goes on after a matrix has failed, and gives that one NaN
};

// Calls `work(options, check)`, without the GIL if that is worth it.
template <class Work>
void run_for(Caller caller, double multiply_adds, const Work& work) {
  const bool is_intercepted = caller != Caller::sfc_blas;
  const Options options = current_options();
  run_released(multiply_adds, [&](Interrupt::Check check) {
    const HostPreference host(is_intercepted ? Host::openblas : Host::none);
    work(options, is_intercepted ? nullptr : check);
  });
  report_warnings();
}

struct LinalgCall {
  linalg::Routine routine;
  py::handle a;
  py::handle b;
  Triangle triangle = Triangle::both;
  int mode = 0;  // a `QrMode`, which serves the SVD too, or, for a solver, SciPy's `trans`
  bool has_unit_diagonal = false;
  py::handle y{};  // tau, or pivots whose values the caller has checked
  Caller caller = Caller::sfc_blas;
};

struct LinalgResult {
  py::object x;
  py::object y;
  py::object z;
  // For NumPy's routines: whether a matrix is singular, is not positive definite or does not
  // converge.
  bool has_failed = false;
  // For SciPy's, by the flat index of their items.
  std::vector<linalg::Trouble> troubles{};
};

// Returns nothing unless the operands are plain arrays that fit the routine. For NumPy's routines,
// it lets NumPy settle any doubts, and reports the floating-point errors of a determinant.
std::optional<LinalgResult> run_on_arrays(const LinalgCall& call);

// Returns the one result of a routine of NumPy's, or else the tuple of them in NumPy's order.
py::object numpys_results(const LinalgCall& call, const LinalgResult& result);

// Raises NumPy's error for a matrix that has failed.
[[noreturn]] void raise_failure(linalg::Routine routine);

void bind_linalg(py::module_& module);

}  // namespace sfc::python
