// The ufuncs behind `numpy.linalg`. They are not part of NumPy's supported interface, so they are
// used only if they look and behave as expected.
#pragma once

#include <array>
#include <initializer_list>
#include <optional>
#include <span>

#include "linalg/problem.hpp"
#include "python/numpy_api.hpp"

namespace sfc::python {

enum class QrMode : std::uint8_t { reduced, complete, r };

// It is aligned and in double precision, in which `numpy.linalg` computes whatever it is given.
struct LoopArgument {
  Matrix matrix;
  Index item_stride;
  int rank;  // 2 for a matrix, 1 for a column and 0 for a number
};

struct LinalgUfunc {
  const char* name;
  const char* signature;
  std::array<const char*, 2> types;  // as NumPy asks for its real and for its complex loop
  linalg::Routine routine;
  Triangle triangle = Triangle::both;
  QrMode mode = QrMode::reduced;
  PyObject* object = nullptr;
  std::array<PyUFuncGenericFunction, 2> loops{};

  // Runs NumPy's own code, and returns its floating-point errors. `sizes` are the number of items
  // and then those that the signature names. It needs no GIL.
  int call_loop(std::initializer_list<npy_intp> sizes,
                std::span<const LoopArgument> arguments) const;
};

using LinalgUfuncs = std::array<LinalgUfunc, 17>;

// Empty unless this NumPy has them all.
const std::optional<LinalgUfuncs>& linalg_ufuncs();

// The LAPACK behind them, or null if we cannot borrow from it.
const linalg::HostLapack* numpys_lapack();

}  // namespace sfc::python
