// Loads the engine at the first product, and finds the program's own BLAS.
//
// A preloaded library's dependencies come before the program's own. Linked to the engine, this one
// would force the system's C++ runtime on programs that bring another.
#pragma once

#include "blas/level3.hpp"

namespace sfc::blas {

// Returns false, after one warning, if the engine cannot be loaded.
bool run_on_engine(const Gemm& call, const Variant& variant);
bool run_on_engine(const Level3Arguments& call);

// Returns the routine that the program would have called without us, or null.
void* other_definition(const char* name);

// The same, for a call that is about to be passed on, which this counts. Ends the process if there
// is no such routine.
void* fall_back_on(const char* name);

}  // namespace sfc::blas
