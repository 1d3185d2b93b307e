// One call of `gemm` or a related routine, whichever of its many symbols was called.
#pragma once

#include <cstdint>

#include "core/types.hpp"

namespace sfc::blas {

enum class Order : std::uint8_t { invalid, row_major, column_major };
enum class Op : std::uint8_t { invalid, none, transpose, adjoint, conjugate };

// The interface that was called, which decides how a bad argument is reported.
struct Interface {
  bool is_cblas;
  bool has_64_bit_integers;
};

struct Gemm {
  Interface interface;
  Type type;  // of A and B; also of the rest, except that bfloat16 goes with float32
  Order order;
  Op op_a;
  Op op_b;
  Index m;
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

// Whether the elements of a row of op(X) are adjacent.
constexpr bool has_adjacent_columns(Order order, Op op) {
  return (order == Order::row_major) != (op == Op::transpose || op == Op::adjoint);
}

enum class Routine : std::uint8_t { gemm, gemmt, batch, batch_strided };

// What the other routines add to `gemm`.
struct Variant {
  Routine routine = Routine::gemm;
  Triangle triangle = Triangle::both;
  // For a batch. Unless it is strided, the three matrices of the `Gemm` are arrays of pointers.
  Index count = 1;
  Index a_stride = 0;
  Index b_stride = 0;
  Index c_stride = 0;
};

// The engine's entry points, for valid arguments. One version of the C library may load another
// version's engine, so any change to these structures needs a new name here.
extern "C" void sfc_blas_run_gemm(const Gemm& call);
extern "C" void sfc_blas_run_variant(const Gemm& call, const Variant& variant);

// Counts a call of this routine that goes to the program's own BLAS.
extern "C" void sfc_blas_count_fallback(const char* name);

}  // namespace sfc::blas
