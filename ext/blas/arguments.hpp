// Reads and checks the arguments of each routine, as the reference BLAS does.
//
// This library defines no `xerbla`: when preloaded, that would replace the handler of every other
// BLAS and LAPACK routine in the process.
#pragma once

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

// Reports the first invalid argument, and returns whether all are valid. It is not `noexcept`,
// since the program's `xerbla` may throw.
bool check_arguments(const Gemm& call, const Variant& variant);
bool check_arguments(const Level3Arguments& call);
bool check_group_count(Interface interface, Type type, Index count);

}  // namespace sfc::blas
