// Loads the engine at the first call, and finds the program's own BLAS and LAPACK: its *host*.
//
// A preloaded library's dependencies come before the program's own. Linked to the engine, this one
// would force the system's C++ runtime on programs that bring another.
#pragma once

#include "blas/lapack.hpp"
#include "blas/level3.hpp"

namespace sfc::blas {

// Each returns false, after one warning, if the engine cannot be loaded.
bool run_on_engine(const Gemm& call, const Variant& variant);
bool run_on_engine(const Level3Arguments& call);
bool run_on_engine(const LapackArguments& call, int& bad_position);

// Returns the routine that the program would have called without us, or null. Here and below, the
// name must be a symbol's own `__func__`, since the answer is remembered by its address.
void* host_of(const char* name);

struct LapackHost {
  void* routine;  // also null if SFC_BLAS_LAPACK_FALLBACKS is 0
  // Preloading reaches libraries that `install` would leave alone, such as the MKL in PyTorch.
  // Any host also keeps the calls that it makes within a fallback.
  bool keeps_its_calls;
};
LapackHost lapack_host(const char* name);

// Whether the call comes from within a fallback, and so belongs to the host.
bool belongs_to_host(const char* name);

// Returns the host for a call that is about to be passed on, which this counts. Ends the process if
// there is none.
void* fall_back_on(const char* name);

}  // namespace sfc::blas
