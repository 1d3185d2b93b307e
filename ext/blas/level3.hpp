// One call of a level-3 routine other than `gemm`, whichever of its many symbols was called.
#pragma once

#include "blas/gemm.hpp"
#include "core/level3.hpp"

namespace sfc::blas {

enum class Side : std::uint8_t { invalid, left, right };
enum class Diag : std::uint8_t { invalid, non_unit, unit };

// An argument that a routine does not have gets its first valid value. The B of `trmm` and `trsm`
// is overwritten, and so is `c` here.
struct Level3Arguments {
  Level3 routine;
  Interface interface;
  Type type;
  Order order;
  Side side;
  Triangle triangle;
  Op op;
  Diag diag;
  Index m;  // C is m x n
  Index n;
  Index k;
  const void* alpha;
  const void* a;
  Index lda;
  const void* b;
  Index ldb;
  const void* beta;
  void* c;
  Index ldc;
};

// The engine's entry point, for valid arguments. As in gemm.hpp, a change needs a new name.
extern "C" void sfc_blas_run_level3(const Level3Arguments& call);

}  // namespace sfc::blas
