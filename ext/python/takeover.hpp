// Which of NumPy's products the engine takes over after `install()`.
#pragma once

#include "core/product.hpp"
#include "engine/caller.hpp"

namespace sfc::python {

// Returns false if NumPy's own loop would be faster for this many results of `k` terms each.
bool engine_wins(Type type, Index results, Index k);

// The same for `vecdot`, where NumPy calls a BLAS for each result. A few results must be long and
// contiguous to gain.
bool engine_wins_vecdot(const Product& product, Index results);

// Returns false for an `einsum` so small that NumPy would finish before we had analysed it.
bool einsum_repays_analysis(double terms);

// Why a product stays with NumPy.
inline constexpr const char* kTooSmall = "too small to gain";
inline constexpr const char* kLoopsAreFaster = "NumPy's loops suit it better";
inline constexpr const char* kEngineUnable = "no memory, or not for the forced kernel";
inline constexpr const char* kUnusualArguments = "unusual arguments";

}  // namespace sfc::python
