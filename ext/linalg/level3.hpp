// The level-3 BLAS routines besides gemm.
#pragma once

#include "core/level3.hpp"
#include "core/product.hpp"
#include "routine/accounting.hpp"
#include "runtime/interrupt.hpp"

namespace sfc::linalg {

// The arguments as BLAS has them, with the matrices as views of how they are stored. All are
// aligned and of one type. The result of `trmm` and `trsm` goes to `c`, which may be their `b`.
struct Level3Call {
  Level3 routine;
  bool is_on_right;  // whether A is
  Triangle triangle;
  bool transposes;
  bool conjugates;  // only for `trmm` and `trsm`; the other routines imply it
  bool has_unit_diagonal;
  Index m = 0;  // C is m x n
  Index n = 0;
  Index k = 0;  // only if `updates_triangle`
  std::complex<double> alpha;
  std::complex<double> beta;
  Matrix a{};
  Matrix b{};
  Matrix c{};  // contiguous in one direction
};

// Counts as one call. Throws std::bad_alloc, and Interrupted once `check` returns true.
void run_level3(const Level3Call& call, const Options& options = {},
                Interrupt::Check check = nullptr);

// Runs a tiny `syrk`, `herk`, `trmm` or `trsm` as one call of a leaf, or returns false. Unlike
// `run_level3`, it counts nothing, cannot fail, and needs little stack. Each matrix must be
// contiguous in one direction.
bool run_level3_directly(const Level3Call& call, const Family& family);

// Returns what the record shows of the call.
Sizes sizes_of(const Level3Call& call);

}  // namespace sfc::linalg
