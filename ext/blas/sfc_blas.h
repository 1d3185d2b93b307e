/* The routines of libsfc_blas: all of level-3 BLAS, and some relatives of gemm.
 *
 * gemmt updates one triangle of a square C. gemm_batch_strided does `count` products whose matrices
 * are so many elements apart. gemm_batch takes a list of each parameter, with an entry for each of
 * `groups`, and lists of pointers to the matrices, with `sizes[group]` entries for each.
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
#ifndef CBLAS_H
typedef enum CBLAS_ORDER { CblasRowMajor = 101, CblasColMajor = 102 } CBLAS_ORDER;
typedef CBLAS_ORDER CBLAS_LAYOUT;
typedef enum CBLAS_TRANSPOSE {
  CblasNoTrans = 111,
  CblasTrans = 112,
  CblasConjTrans = 113,
  CblasConjNoTrans = 114
} CBLAS_TRANSPOSE;
typedef enum CBLAS_UPLO { CblasUpper = 121, CblasLower = 122 } CBLAS_UPLO;
typedef enum CBLAS_DIAG { CblasNonUnit = 131, CblasUnit = 132 } CBLAS_DIAG;
typedef enum CBLAS_SIDE { CblasLeft = 141, CblasRight = 142 } CBLAS_SIDE;
#endif

#define SFC_BLAS_FORTRAN_gemm(name, Int, Operand, Result)                                       \
  void name(const char* trans_a, const char* trans_b, const Int* m, const Int* n, const Int* k, \
            const Result* alpha, const Operand* a, const Int* lda, const Operand* b,            \
            const Int* ldb, const Result* beta, Result* c, const Int* ldc)

#define SFC_BLAS_FORTRAN_gemmt(name, Int, Operand, Result)                                         \
  void name(const char* uplo, const char* trans_a, const char* trans_b, const Int* n,              \
            const Int* k, const Result* alpha, const Operand* a, const Int* lda, const Operand* b, \
            const Int* ldb, const Result* beta, Result* c, const Int* ldc)

#define SFC_BLAS_FORTRAN_gemm_batch(name, Int, Operand, Result)                                 \
  void name(const char* trans_a, const char* trans_b, const Int* m, const Int* n, const Int* k, \
            const Result* alpha, const Operand** a, const Int* lda, const Operand** b,          \
            const Int* ldb, const Result* beta, Result** c, const Int* ldc, const Int* groups,  \
            const Int* sizes)

#define SFC_BLAS_FORTRAN_gemm_batch_strided(name, Int, Operand, Result)                           \
  void name(const char* trans_a, const char* trans_b, const Int* m, const Int* n, const Int* k,   \
            const Result* alpha, const Operand* a, const Int* lda, const Int* a_stride,           \
            const Operand* b, const Int* ldb, const Int* b_stride, const Result* beta, Result* c, \
            const Int* ldc, const Int* c_stride, const Int* count)

#define SFC_BLAS_CBLAS_gemm(name, Int, Operand, Result, Scalar)                     \
  void name(int order, int trans_a, int trans_b, Int m, Int n, Int k, Scalar alpha, \
            const Operand* a, Int lda, const Operand* b, Int ldb, Scalar beta, Result* c, Int ldc)

#define SFC_BLAS_CBLAS_gemmt(name, Int, Operand, Result, Scalar)                       \
  void name(int order, int uplo, int trans_a, int trans_b, Int n, Int k, Scalar alpha, \
            const Operand* a, Int lda, const Operand* b, Int ldb, Scalar beta, Result* c, Int ldc)

#define SFC_BLAS_CBLAS_gemm_batch(name, Int, Operand, Result, Scalar)                          \
  void name(int order, const CBLAS_TRANSPOSE* trans_a, const CBLAS_TRANSPOSE* trans_b,         \
            const Int* m, const Int* n, const Int* k, const Result* alpha, const Operand** a,  \
            const Int* lda, const Operand** b, const Int* ldb, const Result* beta, Result** c, \
            const Int* ldc, Int groups, const Int* sizes)

#define SFC_BLAS_CBLAS_gemm_batch_strided(name, Int, Operand, Result, Scalar)                 \
  void name(int order, int trans_a, int trans_b, Int m, Int n, Int k, Scalar alpha,           \
            const Operand* a, Int lda, Int a_stride, const Operand* b, Int ldb, Int b_stride, \
            Scalar beta, Result* c, Int ldc, Int c_stride, Int count)

#define SFC_BLAS_FORTRAN_symm(name, Int, Operand, Result)                                        \
  void name(const char* side, const char* uplo, const Int* m, const Int* n, const Result* alpha, \
            const Operand* a, const Int* lda, const Operand* b, const Int* ldb,                  \
            const Result* beta, Operand* c, const Int* ldc)

#define SFC_BLAS_FORTRAN_syrk(name, Int, Operand, Result)                                         \
  void name(const char* uplo, const char* trans, const Int* n, const Int* k, const Result* alpha, \
            const Operand* a, const Int* lda, const Result* beta, Operand* c, const Int* ldc)

#define SFC_BLAS_FORTRAN_syr2k(name, Int, Operand, Result)                                         \
  void name(const char* uplo, const char* trans, const Int* n, const Int* k, const Operand* alpha, \
            const Operand* a, const Int* lda, const Operand* b, const Int* ldb,                    \
            const Result* beta, Operand* c, const Int* ldc)

#define SFC_BLAS_FORTRAN_trsm(name, Int, Operand, Result)                                          \
  void name(const char* side, const char* uplo, const char* trans, const char* diag, const Int* m, \
            const Int* n, const Result* alpha, const Operand* a, const Int* lda, Operand* b,       \
            const Int* ldb)

#define SFC_BLAS_CBLAS_symm(name, Int, Operand, Result, Scalar)                                   \
  void name(int order, int side, int uplo, Int m, Int n, Scalar alpha, const Operand* a, Int lda, \
            const Operand* b, Int ldb, Scalar beta, Operand* c, Int ldc)

#define SFC_BLAS_CBLAS_syrk(name, Int, Operand, Result, Scalar)                                    \
  void name(int order, int uplo, int trans, Int n, Int k, Scalar alpha, const Operand* a, Int lda, \
            Scalar beta, Operand* c, Int ldc)

#define SFC_BLAS_CBLAS_syr2k(name, Int, Operand, Result, Scalar)                                   \
  void name(int order, int uplo, int trans, Int n, Int k, Scalar alpha, const Operand* a, Int lda, \
            const Operand* b, Int ldb, Scalar beta, Operand* c, Int ldc)

#define SFC_BLAS_CBLAS_her2k(name, Int, Operand, Result, Scalar)                               \
  void name(int order, int uplo, int trans, Int n, Int k, const void* alpha, const Operand* a, \
            Int lda, const Operand* b, Int ldb, Scalar beta, Operand* c, Int ldc)

#define SFC_BLAS_CBLAS_trsm(name, Int, Operand, Result, Scalar)                             \
  void name(int order, int side, int uplo, int trans, int diag, Int m, Int n, Scalar alpha, \
            const Operand* a, Int lda, Operand* b, Int ldb)

#define SFC_BLAS_FORTRAN_hemm SFC_BLAS_FORTRAN_symm
#define SFC_BLAS_FORTRAN_herk SFC_BLAS_FORTRAN_syrk
#define SFC_BLAS_FORTRAN_her2k SFC_BLAS_FORTRAN_syr2k
#define SFC_BLAS_FORTRAN_trmm SFC_BLAS_FORTRAN_trsm
#define SFC_BLAS_CBLAS_hemm SFC_BLAS_CBLAS_symm
#define SFC_BLAS_CBLAS_herk SFC_BLAS_CBLAS_syrk
#define SFC_BLAS_CBLAS_trmm SFC_BLAS_CBLAS_trsm

/* Declares sgemm_, sgemm_64_, cblas_sgemm and cblas_sgemm64_, for example. */
#ifdef CBLAS_H
#define SFC_BLAS_CBLAS(routine, name, Int, Operand, Result, Scalar)
#else
#define SFC_BLAS_CBLAS(routine, name, Int, Operand, Result, Scalar) \
  SFC_BLAS_CBLAS_##routine(name, Int, Operand, Result, Scalar);
#endif
#define SFC_BLAS_DECLARE(letter, routine, Operand, Result, Scalar)                   \
  SFC_BLAS_FORTRAN_##routine(letter##routine##_, int32_t, Operand, Result);          \
  SFC_BLAS_FORTRAN_##routine(letter##routine##_64_, int64_t, Operand, Result);       \
  SFC_BLAS_CBLAS(routine, cblas_##letter##routine, int32_t, Operand, Result, Scalar) \
  SFC_BLAS_CBLAS(routine, cblas_##letter##routine##64_, int64_t, Operand, Result, Scalar)
#define SFC_BLAS_FOUR_TYPES(routine)                    \
  SFC_BLAS_DECLARE(s, routine, float, float, float)     \
  SFC_BLAS_DECLARE(d, routine, double, double, double)  \
  SFC_BLAS_DECLARE(c, routine, void, void, const void*) \
  SFC_BLAS_DECLARE(z, routine, void, void, const void*)

SFC_BLAS_FOUR_TYPES(gemm)
SFC_BLAS_DECLARE(sb, gemm, uint16_t, float, float)
SFC_BLAS_FOUR_TYPES(gemmt)
SFC_BLAS_FOUR_TYPES(gemm_batch)
SFC_BLAS_FOUR_TYPES(gemm_batch_strided)
SFC_BLAS_FOUR_TYPES(symm)
SFC_BLAS_FOUR_TYPES(syrk)
SFC_BLAS_FOUR_TYPES(syr2k)
SFC_BLAS_FOUR_TYPES(trmm)
SFC_BLAS_FOUR_TYPES(trsm)
SFC_BLAS_DECLARE(c, hemm, void, void, const void*)
SFC_BLAS_DECLARE(c, herk, void, float, float)
SFC_BLAS_DECLARE(c, her2k, void, float, float)
SFC_BLAS_DECLARE(z, hemm, void, void, const void*)
SFC_BLAS_DECLARE(z, herk, void, double, double)
SFC_BLAS_DECLARE(z, her2k, void, double, double)
/* NOLINTEND(bugprone-macro-parentheses, modernize-use-using, performance-enum-size) */

#ifdef __cplusplus
}
#endif

#endif
