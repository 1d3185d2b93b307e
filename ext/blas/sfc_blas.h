/* The gemm routines of libsfc_blas: C = alpha op(A) op(B) + beta C.
 *
 * Complex numbers are pairs of floats or doubles. sbgemm takes bfloat16 operands as their 16 bits,
 * and float for all else. The names with "64" take 64-bit integers.
 *
 * A program that uses another library's cblas.h as well must include that first.
 */
#ifndef SFC_BLAS_H
#define SFC_BLAS_H

#include <stdint.h> /* NOLINT(modernize-deprecated-headers): this is C */

#ifdef __cplusplus
extern "C" {
#endif

/* NOLINTBEGIN(bugprone-macro-parentheses, modernize-use-using, performance-enum-size) */
#define SFC_BLAS_FORTRAN(name, Int, Operand, Result)                                            \
  void name(const char* trans_a, const char* trans_b, const Int* m, const Int* n, const Int* k, \
            const Result* alpha, const Operand* a, const Int* lda, const Operand* b,            \
            const Int* ldb, const Result* beta, Result* c, const Int* ldc)

#define SFC_BLAS_CBLAS(name, Int, Operand, Result, Scalar)                          \
  void name(int order, int trans_a, int trans_b, Int m, Int n, Int k, Scalar alpha, \
            const Operand* a, Int lda, const Operand* b, Int ldb, Scalar beta, Result* c, Int ldc)

SFC_BLAS_FORTRAN(sgemm_, int32_t, float, float);
SFC_BLAS_FORTRAN(dgemm_, int32_t, double, double);
SFC_BLAS_FORTRAN(cgemm_, int32_t, void, void);
SFC_BLAS_FORTRAN(zgemm_, int32_t, void, void);
SFC_BLAS_FORTRAN(sbgemm_, int32_t, uint16_t, float);

SFC_BLAS_FORTRAN(sgemm_64_, int64_t, float, float);
SFC_BLAS_FORTRAN(dgemm_64_, int64_t, double, double);
SFC_BLAS_FORTRAN(cgemm_64_, int64_t, void, void);
SFC_BLAS_FORTRAN(zgemm_64_, int64_t, void, void);
SFC_BLAS_FORTRAN(sbgemm_64_, int64_t, uint16_t, float);

#ifndef CBLAS_H
typedef enum CBLAS_ORDER { CblasRowMajor = 101, CblasColMajor = 102 } CBLAS_ORDER;
typedef CBLAS_ORDER CBLAS_LAYOUT;
typedef enum CBLAS_TRANSPOSE {
  CblasNoTrans = 111,
  CblasTrans = 112,
  CblasConjTrans = 113,
  CblasConjNoTrans = 114
} CBLAS_TRANSPOSE;

SFC_BLAS_CBLAS(cblas_sgemm, int32_t, float, float, float);
SFC_BLAS_CBLAS(cblas_dgemm, int32_t, double, double, double);
SFC_BLAS_CBLAS(cblas_cgemm, int32_t, void, void, const void*);
SFC_BLAS_CBLAS(cblas_zgemm, int32_t, void, void, const void*);
SFC_BLAS_CBLAS(cblas_sbgemm, int32_t, uint16_t, float, float);

SFC_BLAS_CBLAS(cblas_sgemm64_, int64_t, float, float, float);
SFC_BLAS_CBLAS(cblas_dgemm64_, int64_t, double, double, double);
SFC_BLAS_CBLAS(cblas_cgemm64_, int64_t, void, void, const void*);
SFC_BLAS_CBLAS(cblas_zgemm64_, int64_t, void, void, const void*);
SFC_BLAS_CBLAS(cblas_sbgemm64_, int64_t, uint16_t, float, float);
#endif
/* NOLINTEND(bugprone-macro-parentheses, modernize-use-using, performance-enum-size) */

#undef SFC_BLAS_FORTRAN
#undef SFC_BLAS_CBLAS

#ifdef __cplusplus
}
#endif

#endif
