// Reads and checks the arguments of each routine, as the reference BLAS does.
//
// This library defines no `xerbla`: when preloaded, that would replace the handler of every other
// BLAS and LAPACK routine in the process.
#pragma once

#include "blas/lapack.hpp"
#include "blas/level3.hpp"

namespace sfc::blas {

Order order_of(int cblas_order);
Op op_of(int cblas_transpose);
Op op_of(char letter);
Triangle triangle_of(int cblas_uplo);
Triangle triangle_of(char letter);
Side side_of(int cblas_side);
Side side_of(char letter);
Diag diag_of(int cblas_diag);
Diag diag_of(char letter);

struct InvalidGroupCount {
  Interface interface;
  Type type;
};

bool is_valid(const Gemm& call, const Variant& variant);
bool is_valid(const Level3Arguments& call);

// These report the first invalid argument. They are not `noexcept`, since the program's `xerbla`
// may throw.
void report_invalid(const Gemm& call, const Variant& variant);
void report_invalid(const Level3Arguments& call);
void report_invalid(const InvalidGroupCount& call);
void report_invalid(const LapackArguments& call, int position);

}  // namespace sfc::blas
