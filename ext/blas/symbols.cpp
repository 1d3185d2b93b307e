// The exported names of BLAS. Programs are linked against them, so none may ever be removed.
#include <cstddef>
#include <initializer_list>

#include "blas/arguments.hpp"
#include "blas/loader.hpp"
#include "blas/sfc_blas.h"

using sfc::Index;
using sfc::Level3;
using sfc::Type;
using namespace sfc::blas;  // NOLINT(google-build-using-namespace)

namespace {

constexpr std::size_t kLetterLength = 1;  // Fortran appends each string's length to the arguments

// CBLAS passes real scalars by value and complex ones by address.
const void* address_of(const float& scalar) { return &scalar; }
const void* address_of(const double& scalar) { return &scalar; }
const void* address_of(const void* scalar) { return scalar; }

template <class... Arguments>
void pass_on(const char* name, Arguments... as_given) {
  reinterpret_cast<void (*)(Arguments...)>(fall_back_on(name))(as_given...);
}

// All of these return false if the call should go to the program's own BLAS. That also gets a call
// that seems invalid, which it may accept, and otherwise reports in its own way.
template <class... Call>
bool refuse(const char* name, const Call&... call) {
  if (host_of(name) != nullptr) return false;
  report_invalid(call...);
  return true;
}

bool serve(const char* name, const Gemm& call, const Variant& variant = {}) {
  if (belongs_to_host(name)) return false;
  return is_valid(call, variant) ? run_on_engine(call, variant) : refuse(name, call, variant);
}

bool serve(const char* name, const Level3Arguments& call) {
  if (belongs_to_host(name)) return false;
  return is_valid(call) ? run_on_engine(call) : refuse(name, call);
}

// `first` has the lists of scalars and of matrices. No group runs unless all are valid.
template <class Letter, class Int>
[[gnu::noinline]] bool serve_groups(const char* name, Gemm first, const Letter* trans_a,
                                    const Letter* trans_b, const Int* m, const Int* n, const Int* k,
                                    const Int* lda, const Int* ldb, const Int* ldc, Index groups,
                                    const Int* sizes) {
  if (groups < 0) return refuse(name, InvalidGroupCount{first.interface, first.type});
  const auto skip = [](const void* list, Index bytes) {
    return list == nullptr ? nullptr : const_cast<char*>(static_cast<const char*>(list)) + bytes;
  };
  for (const bool runs : {false, true}) {
    Index pointer_bytes = 0;
    for (Index i = 0; i < groups; pointer_bytes += sizes[i++] * Index{sizeof(void*)}) {
      const Index scalar_bytes = i * sfc::size_of(first.type);
      const Gemm call{first.interface,
                      first.type,
                      first.order,
                      op_of(trans_a[i]),
                      op_of(trans_b[i]),
                      m[i],
                      n[i],
                      k[i],
                      skip(first.alpha, scalar_bytes),
                      skip(first.a, pointer_bytes),
                      lda[i],
                      skip(first.b, pointer_bytes),
                      ldb[i],
                      skip(first.beta, scalar_bytes),
                      skip(first.c, pointer_bytes),
                      ldc[i]};
      const Variant group{.routine = Routine::batch, .count = sizes[i]};
      if (!runs && !is_valid(call, group)) return refuse(name, call, group);
      if (runs && !run_on_engine(call, group)) return false;
    }
  }
  return true;
}

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types
// clang-format off
#define SFC_FORTRAN_CALL(Int, type, m)                                                             \
  {{false, sizeof(Int) == 8}, type, Order::column_major, op_of(*trans_a), op_of(*trans_b),         \
   *m, *n, *k, alpha, a, *lda, b, *ldb, beta, c, *ldc}
#define SFC_CBLAS_CALL(Int, type, m)                                                               \
  {{true, sizeof(Int) == 8}, type, order_of(order), op_of(trans_a), op_of(trans_b),                \
   m, n, k, address_of(alpha), a, lda, b, ldb, address_of(beta), c, ldc}
#define SFC_LISTS(is_cblas, Int, type, order)                                                      \
  {{is_cblas, sizeof(Int) == 8}, type, order, Op::none, Op::none,                                  \
   0, 0, 0, alpha, a, 0, b, 0, beta, c, 0}

#define SFC_gemm(fortran, cblas, Int, type, Operand, Result, Scalar)                               \
  SFC_BLAS_FORTRAN_gemm(fortran, Int, Operand, Result) {                                           \
    if (serve(__func__, SFC_FORTRAN_CALL(Int, type, m))) return;                                   \
    pass_on(__func__, trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc,              \
            kLetterLength, kLetterLength);                                                         \
  }                                                                                                \
  SFC_BLAS_CBLAS_gemm(cblas, Int, Operand, Result, Scalar) {                                       \
    if (serve(__func__, SFC_CBLAS_CALL(Int, type, m))) return;                                     \
    pass_on(__func__, order, trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);      \
  }

#define SFC_gemmt(fortran, cblas, Int, type, Operand, Result, Scalar)                              \
  SFC_BLAS_FORTRAN_gemmt(fortran, Int, Operand, Result) {                                          \
    if (serve(__func__,                                                                            \
              SFC_FORTRAN_CALL(Int, type, n), {Routine::gemmt, triangle_of(*uplo)})) return;       \
    pass_on(__func__, uplo, trans_a, trans_b, n, k, alpha, a, lda, b, ldb, beta, c, ldc,           \
            kLetterLength, kLetterLength, kLetterLength);                                          \
  }                                                                                                \
  SFC_BLAS_CBLAS_gemmt(cblas, Int, Operand, Result, Scalar) {                                      \
    if (serve(__func__,                                                                            \
              SFC_CBLAS_CALL(Int, type, n), {Routine::gemmt, triangle_of(uplo)})) return;          \
    pass_on(__func__, order, uplo, trans_a, trans_b, n, k, alpha, a, lda, b, ldb, beta, c, ldc);   \
  }

#define SFC_gemm_batch(fortran, cblas, Int, type, Operand, Result, Scalar)                         \
  SFC_BLAS_FORTRAN_gemm_batch(fortran, Int, Operand, Result) {                                     \
    if (serve_groups(__func__, SFC_LISTS(false, Int, type, Order::column_major),                   \
                     trans_a, trans_b, m, n, k, lda, ldb, ldc, *groups, sizes)) return;            \
    pass_on(__func__, trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, groups,      \
            sizes, kLetterLength, kLetterLength);                                                  \
  }                                                                                                \
  SFC_BLAS_CBLAS_gemm_batch(cblas, Int, Operand, Result, Scalar) {                                 \
    if (serve_groups(__func__, SFC_LISTS(true, Int, type, order_of(order)),                        \
                     reinterpret_cast<const int*>(trans_a), reinterpret_cast<const int*>(trans_b), \
                     m, n, k, lda, ldb, ldc, groups, sizes)) return;                               \
    pass_on(__func__, order, trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc,       \
            groups, sizes);                                                                        \
  }

#define SFC_gemm_batch_strided(fortran, cblas, Int, type, Operand, Result, Scalar)                 \
  SFC_BLAS_FORTRAN_gemm_batch_strided(fortran, Int, Operand, Result) {                             \
    if (serve(__func__, SFC_FORTRAN_CALL(Int, type, m),                                            \
              {Routine::batch_strided, {}, *count, *a_stride, *b_stride, *c_stride})) return;      \
    pass_on(__func__, trans_a, trans_b, m, n, k, alpha, a, lda, a_stride, b, ldb, b_stride, beta,  \
            c, ldc, c_stride, count, kLetterLength, kLetterLength);                                \
  }                                                                                                \
  SFC_BLAS_CBLAS_gemm_batch_strided(cblas, Int, Operand, Result, Scalar) {                         \
    if (serve(__func__, SFC_CBLAS_CALL(Int, type, m),                                              \
              {Routine::batch_strided, {}, count, a_stride, b_stride, c_stride})) return;          \
    pass_on(__func__, order, trans_a, trans_b, m, n, k, alpha, a, lda, a_stride, b, ldb, b_stride, \
            beta, c, ldc, c_stride, count);                                                        \
  }

#define SFC_FORTRAN_HEAD(routine, Int, type)                                                       \
  Level3::routine, {false, sizeof(Int) == 8}, type, Order::column_major

#define SFC_CBLAS_HEAD(routine, Int, type)                                                         \
  Level3::routine, {true, sizeof(Int) == 8}, type, order_of(order)

#define SFC_SYMMETRIC(routine, fortran, cblas, Int, type, Operand, Result, Scalar)                 \
  SFC_BLAS_FORTRAN_##routine(fortran, Int, Operand, Result) {                                      \
    if (serve(__func__,                                                                            \
              {SFC_FORTRAN_HEAD(routine, Int, type), side_of(*side), triangle_of(*uplo), Op::none, \
               Diag::non_unit, *m, *n, 0, alpha, a, *lda, b, *ldb, beta, c, *ldc})) return;        \
    pass_on(__func__, side, uplo, m, n, alpha, a, lda, b, ldb, beta, c, ldc, kLetterLength,        \
            kLetterLength);                                                                        \
  }                                                                                                \
  SFC_BLAS_CBLAS_##routine(cblas, Int, Operand, Result, Scalar) {                                  \
    if (serve(__func__,                                                                            \
              {SFC_CBLAS_HEAD(routine, Int, type), side_of(side), triangle_of(uplo), Op::none,     \
               Diag::non_unit, m, n, 0, address_of(alpha), a, lda, b, ldb, address_of(beta), c,    \
               ldc})) return;                                                                      \
    pass_on(__func__, order, side, uplo, m, n, alpha, a, lda, b, ldb, beta, c, ldc);               \
  }

#define SFC_RANK_K(routine, fortran, cblas, Int, type, Operand, Result, Scalar)                    \
  SFC_BLAS_FORTRAN_##routine(fortran, Int, Operand, Result) {                                      \
    if (serve(__func__,                                                                            \
              {SFC_FORTRAN_HEAD(routine, Int, type), Side::left, triangle_of(*uplo), op_of(*trans),\
               Diag::non_unit, *n, *n, *k, alpha, a, *lda, nullptr, 0, beta, c, *ldc})) return;    \
    pass_on(__func__, uplo, trans, n, k, alpha, a, lda, beta, c, ldc, kLetterLength,               \
            kLetterLength);                                                                        \
  }                                                                                                \
  SFC_BLAS_CBLAS_##routine(cblas, Int, Operand, Result, Scalar) {                                  \
    if (serve(__func__,                                                                            \
              {SFC_CBLAS_HEAD(routine, Int, type), Side::left, triangle_of(uplo), op_of(trans),    \
               Diag::non_unit, n, n, k, address_of(alpha), a, lda, nullptr, 0, address_of(beta),   \
               c, ldc})) return;                                                                   \
    pass_on(__func__, order, uplo, trans, n, k, alpha, a, lda, beta, c, ldc);                      \
  }

#define SFC_RANK_2K(routine, fortran, cblas, Int, type, Operand, Result, Scalar)                   \
  SFC_BLAS_FORTRAN_##routine(fortran, Int, Operand, Result) {                                      \
    if (serve(__func__,                                                                            \
              {SFC_FORTRAN_HEAD(routine, Int, type), Side::left, triangle_of(*uplo), op_of(*trans),\
               Diag::non_unit, *n, *n, *k, alpha, a, *lda, b, *ldb, beta, c, *ldc})) return;       \
    pass_on(__func__, uplo, trans, n, k, alpha, a, lda, b, ldb, beta, c, ldc, kLetterLength,       \
            kLetterLength);                                                                        \
  }                                                                                                \
  SFC_BLAS_CBLAS_##routine(cblas, Int, Operand, Result, Scalar) {                                  \
    if (serve(__func__,                                                                            \
              {SFC_CBLAS_HEAD(routine, Int, type), Side::left, triangle_of(uplo), op_of(trans),    \
               Diag::non_unit, n, n, k, address_of(alpha), a, lda, b, ldb, address_of(beta), c,    \
               ldc})) return;                                                                      \
    pass_on(__func__, order, uplo, trans, n, k, alpha, a, lda, b, ldb, beta, c, ldc);              \
  }

#define SFC_TRIANGULAR(routine, fortran, cblas, Int, type, Operand, Result, Scalar)                \
  SFC_BLAS_FORTRAN_##routine(fortran, Int, Operand, Result) {                                      \
    if (serve(__func__, {SFC_FORTRAN_HEAD(routine, Int, type), side_of(*side), triangle_of(*uplo), \
               op_of(*trans), diag_of(*diag), *m, *n, 0, alpha, a, *lda, nullptr, 0, nullptr, b,   \
               *ldb})) return;                                                                     \
    pass_on(__func__, side, uplo, trans, diag, m, n, alpha, a, lda, b, ldb, kLetterLength,         \
            kLetterLength, kLetterLength, kLetterLength);                                          \
  }                                                                                                \
  SFC_BLAS_CBLAS_##routine(cblas, Int, Operand, Result, Scalar) {                                  \
    if (serve(__func__,                                                                            \
              {SFC_CBLAS_HEAD(routine, Int, type), side_of(side), triangle_of(uplo), op_of(trans), \
               diag_of(diag), m, n, 0, address_of(alpha), a, lda, nullptr, 0, nullptr, b, ldb}))   \
      return;                                                                                      \
    pass_on(__func__, order, side, uplo, trans, diag, m, n, alpha, a, lda, b, ldb);                \
  }

#define SFC_symm(...) SFC_SYMMETRIC(symm, __VA_ARGS__)
#define SFC_hemm(...) SFC_SYMMETRIC(hemm, __VA_ARGS__)
#define SFC_syrk(...) SFC_RANK_K(syrk, __VA_ARGS__)
#define SFC_herk(...) SFC_RANK_K(herk, __VA_ARGS__)
#define SFC_syr2k(...) SFC_RANK_2K(syr2k, __VA_ARGS__)
#define SFC_her2k(...) SFC_RANK_2K(her2k, __VA_ARGS__)
#define SFC_trmm(...) SFC_TRIANGULAR(trmm, __VA_ARGS__)
#define SFC_trsm(...) SFC_TRIANGULAR(trsm, __VA_ARGS__)
// clang-format on
// NOLINTEND(bugprone-macro-parentheses)

#define SFC_BOTH_WIDTHS(prefix, letter, routine, ...)                                      \
  SFC_##routine(prefix##letter##routine##_, prefix##cblas_##letter##routine, std::int32_t, \
                __VA_ARGS__)                                                               \
      SFC_##routine(prefix##letter##routine##_64_, prefix##cblas_##letter##routine##64_,   \
                    std::int64_t, __VA_ARGS__)

#define SFC_FOUR_TYPES(prefix, routine)                                   \
  SFC_BOTH_WIDTHS(prefix, s, routine, Type::f32, float, float, float)     \
  SFC_BOTH_WIDTHS(prefix, d, routine, Type::f64, double, double, double)  \
  SFC_BOTH_WIDTHS(prefix, c, routine, Type::c64, void, void, const void*) \
  SFC_BOTH_WIDTHS(prefix, z, routine, Type::c128, void, void, const void*)

// clang-format off
#define SFC_HERMITIAN(prefix, letter, type, Real)                                                  \
  SFC_BOTH_WIDTHS(prefix, letter, hemm, type, void, void, const void*)                             \
  SFC_BOTH_WIDTHS(prefix, letter, herk, type, void, Real, Real)                                    \
  SFC_BOTH_WIDTHS(prefix, letter, her2k, type, void, Real, Real)

#define SFC_LEVEL_3(prefix)                                                                        \
  SFC_FOUR_TYPES(prefix, gemm) SFC_FOUR_TYPES(prefix, symm) SFC_FOUR_TYPES(prefix, syrk)           \
  SFC_FOUR_TYPES(prefix, syr2k) SFC_FOUR_TYPES(prefix, trmm) SFC_FOUR_TYPES(prefix, trsm)          \
  SFC_HERMITIAN(prefix, c, Type::c64, float) SFC_HERMITIAN(prefix, z, Type::c128, double)
// clang-format on

extern "C" {
SFC_LEVEL_3()
SFC_LEVEL_3(scipy_)  // as the OpenBLAS in NumPy's and SciPy's wheels names them
SFC_BOTH_WIDTHS(, sb, gemm, Type::bf16, std::uint16_t, float, float)
SFC_FOUR_TYPES(, gemmt)
SFC_FOUR_TYPES(, gemm_batch)
SFC_FOUR_TYPES(, gemm_batch_strided)
}
