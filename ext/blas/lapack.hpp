// One call of a LAPACK routine, whichever of its symbols was called.
#pragma once

#include "core/fortran.hpp"
#include "core/lapack.hpp"
#include "core/types.hpp"

namespace sfc::blas {

// The most arguments of any signature, with the lengths of its strings.
using LapackWords = Words<16>;

struct LapackArguments {
  Lapack routine;
  Type type;
  bool has_64_bit_integers;
  void* host;  // the routine that the caller would have had without us, or null
  LapackWords words;
};

// The engine's entry point. It runs the call or passes it to the host, and returns zero. If there
// is no host for an invalid call, it sets `info` and returns the position of the argument. As in
// gemm.hpp, a change needs a new name.
extern "C" int sfc_blas_run_lapack(const LapackArguments& given);

}  // namespace sfc::blas
