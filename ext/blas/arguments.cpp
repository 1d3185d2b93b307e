#include "blas/arguments.hpp"

#include <cstdio>
#include <span>
#include <utility>

#include "blas/sfc_blas.h"

// The handlers of the program or of its BLAS. Each is null if there is none.
extern "C" {
[[gnu::weak]] void xerbla_(const char* name, const std::int32_t* position, std::size_t length);
[[gnu::weak]] void xerbla_64_(const char* name, const std::int64_t* position, std::size_t length);
[[gnu::weak]] void cblas_xerbla(int position, const char* name, const char* format, ...);
}

namespace sfc::blas {
namespace {

constexpr int kAllValid = -1;

// The positions of each routine's arguments in Fortran's list. CBLAS's `order` counts as position
// 0.
struct Positions {
  const char* name;
  int op_a, op_b, m, n, k, lda, ldb, ldc, count;
};
constexpr Positions kPositions[] = {{"gemm", 1, 2, 3, 4, 5, 8, 10, 13, 0},
                                    {"gemmt", 2, 3, 4, 4, 5, 8, 10, 13, 0},
                                    {"gemm_batch", 1, 2, 3, 4, 5, 8, 10, 13, 15},
                                    {"gemm_batch_strided", 1, 2, 3, 4, 5, 8, 11, 15, 17}};

const char* prefix_of(Type type) {
  switch (type) {
    case Type::f32: return "s";
    case Type::f64: return "d";
    case Type::c64: return "c";
    case Type::c128: return "z";
    default: return "sb";
  }
}

// Unlike the reference BLAS, OpenBLAS allows a leading dimension of 0 for an empty matrix, and
// SciPy passes one.
bool is_too_short(Index stride, Order order, Op op, Index rows, Index cols) {
  return stride < (has_adjacent_columns(order, op) ? cols : rows);
}

int first_bad_argument(const Gemm& call, const Variant& variant = {}) {
  const Positions& at = kPositions[static_cast<int>(variant.routine)];
  if (call.order == Order::invalid) return 0;
  if (variant.routine == Routine::gemmt && variant.triangle == Triangle::both) return 1;
  if (call.op_a == Op::invalid) return at.op_a;
  if (call.op_b == Op::invalid) return at.op_b;
  if (call.m < 0) return at.m;
  if (call.n < 0) return at.n;
  if (call.k < 0) return at.k;
  if (is_too_short(call.lda, call.order, call.op_a, call.m, call.k)) return at.lda;
  if (variant.a_stride < 0) return at.lda + 1;
  if (is_too_short(call.ldb, call.order, call.op_b, call.k, call.n)) return at.ldb;
  if (variant.b_stride < 0) return at.ldb + 1;
  if (is_too_short(call.ldc, call.order, Op::none, call.m, call.n)) return at.ldc;
  const bool has_results_apart =
      variant.routine == Routine::batch_strided && variant.count > 1 && call.m > 0 && call.n > 0;
  if (variant.c_stride <
      (has_results_apart ? (call.order == Order::row_major ? call.n : call.m) : 0))
    return at.ldc + 1;
  return variant.count < 0 ? at.count : kAllValid;
}

// The reference BLAS runs a row-major call as the column-major C' = B' A', and error handlers
// expect the positions of that call.
int position_for_handler(const Gemm& call, int position) {
  if (call.order != Order::row_major || position < 3) return position;
  Gemm mirrored = call;
  mirrored.order = Order::column_major;
  std::swap(mirrored.op_a, mirrored.op_b);
  std::swap(mirrored.m, mirrored.n);
  std::swap(mirrored.lda, mirrored.ldb);
  return first_bad_argument(mirrored);
}

// The same for the other level-3 routines. An argument that a routine lacks is always valid.
struct Level3Positions {
  int side, uplo, trans, diag, m, n, k, lda, ldb, ldc;
};

Level3Positions positions_of(Level3 routine) {
  if (is_triangular(routine)) return {1, 2, 3, 4, 5, 6, 0, 9, 0, 11};
  if (updates_triangle(routine)) return {0, 1, 2, 0, 3, 3, 4, 7, 9, reads_b(routine) ? 12 : 10};
  return {1, 2, 0, 0, 3, 4, 0, 7, 9, 12};
}

// A complex update is either symmetric or Hermitian, and so allows only one way to transpose.
bool has_valid_op(const Level3Arguments& call) {
  if (!updates_triangle(call.routine) || !is_complex(call.type)) return call.op != Op::invalid;
  return call.op == Op::none ||
         call.op == (is_hermitian(call.routine) ? Op::adjoint : Op::transpose);
}

[[gnu::always_inline]] inline int first_bad_argument(const Level3Arguments& call) {
  const Level3Positions at = positions_of(call.routine);
  const bool is_update = updates_triangle(call.routine);
  const Index side = call.side == Side::left ? call.m : call.n;
  if (call.order == Order::invalid) return 0;
  if (call.side == Side::invalid) return at.side;
  if (call.triangle == Triangle::both) return at.uplo;
  if (!has_valid_op(call)) return at.trans;
  if (call.diag == Diag::invalid) return at.diag;
  if (call.m < 0) return at.m;
  if (call.n < 0) return at.n;
  if (call.k < 0) return at.k;
  if (is_too_short(call.lda, call.order, call.op, side, is_update ? call.k : side)) return at.lda;
  if (reads_b(call.routine) &&
      is_too_short(call.ldb, call.order, call.op, call.m, is_update ? call.k : call.n))
    return at.ldb;
  return is_too_short(call.ldc, call.order, Op::none, call.m, call.n) ? at.ldc : kAllValid;
}

void report(Interface interface, Type type, const char* routine, int position,
            std::int32_t for_handler) {
  constexpr int kLeastLength = 6;  // to which Fortran's names are padded
  char cblas[32];
  char fortran[32];
  std::snprintf(cblas, sizeof cblas, "cblas_%s%s", prefix_of(type), routine);
  const char* plain = cblas + sizeof "cblas";
  const int length = std::snprintf(fortran, sizeof fortran, "%-*s", kLeastLength, plain);
  for (char& letter : std::span(fortran, length))
    letter = letter >= 'a' ? static_cast<char>(letter - 'a' + 'A') : letter;
  const auto [is_cblas, is_wide] = interface;
  const std::int64_t wide = for_handler;
  if (is_wide && xerbla_64_ != nullptr) return xerbla_64_(fortran, &wide, length);
  if (!is_wide && xerbla_ != nullptr) return xerbla_(fortran, &for_handler, length);
  if (!is_wide && is_cblas && cblas_xerbla != nullptr) return cblas_xerbla(position + 1, cblas, "");
  std::fprintf(stderr, "sfc_blas: argument %d of %s is invalid\n", position + (is_cblas ? 1 : 0),
               is_cblas ? cblas : plain);
}

}  // namespace

Order order_of(int cblas_order) {
  if (cblas_order == CblasRowMajor) return Order::row_major;
  return cblas_order == CblasColMajor ? Order::column_major : Order::invalid;
}

// Conjugating without transposing is OpenBLAS's extension, which programs that preload us may use.
Op op_of(int cblas_transpose) {
  switch (cblas_transpose) {
    case CblasNoTrans: return Op::none;
    case CblasTrans: return Op::transpose;
    case CblasConjTrans: return Op::adjoint;
    case CblasConjNoTrans: return Op::conjugate;
    default: return Op::invalid;
  }
}

Op op_of(char letter) {
  switch (letter | ('a' - 'A')) {
    case 'n': return Op::none;
    case 't': return Op::transpose;
    case 'c': return Op::adjoint;
    case 'r': return Op::conjugate;
    default: return Op::invalid;
  }
}

Triangle triangle_of(int cblas_uplo) {
  if (cblas_uplo == CblasUpper) return Triangle::upper;
  return cblas_uplo == CblasLower ? Triangle::lower : Triangle::both;
}

Triangle triangle_of(char letter) {
  if (letter == 'U' || letter == 'u') return Triangle::upper;
  return letter == 'L' || letter == 'l' ? Triangle::lower : Triangle::both;
}

Side side_of(int cblas_side) {
  if (cblas_side == CblasLeft) return Side::left;
  return cblas_side == CblasRight ? Side::right : Side::invalid;
}

Side side_of(char letter) {
  if (letter == 'L' || letter == 'l') return Side::left;
  return letter == 'R' || letter == 'r' ? Side::right : Side::invalid;
}

Diag diag_of(int cblas_diag) {
  if (cblas_diag == CblasNonUnit) return Diag::non_unit;
  return cblas_diag == CblasUnit ? Diag::unit : Diag::invalid;
}

Diag diag_of(char letter) {
  if (letter == 'N' || letter == 'n') return Diag::non_unit;
  return letter == 'U' || letter == 'u' ? Diag::unit : Diag::invalid;
}

bool is_valid(const Gemm& call, const Variant& variant) {
  return first_bad_argument(call, variant) == kAllValid;
}

bool is_valid(const Level3Arguments& call) { return first_bad_argument(call) == kAllValid; }

void report_invalid(const Gemm& call, const Variant& variant) {
  const int position = first_bad_argument(call, variant);
  report(call.interface, call.type, kPositions[static_cast<int>(variant.routine)].name, position,
         variant.routine == Routine::gemm ? position_for_handler(call, position) : position);
}

void report_invalid(const Level3Arguments& call) {
  const int position = first_bad_argument(call);
  // As for `gemm`, handlers expect a row-major call to have M and N exchanged.
  const Level3Positions at = positions_of(call.routine);
  const bool is_exchanged =
      call.order == Order::row_major && (position == at.m || position == at.n);
  report(call.interface, call.type, name_of(call.routine), position,
         is_exchanged ? at.m + at.n - position : position);
}

void report_invalid(const InvalidGroupCount& call) {
  constexpr int kPosition = 14;
  report(call.interface, call.type, "gemm_batch", kPosition, kPosition);
}

void report_invalid(const LapackArguments& call, int position) {
  report({false, call.has_64_bit_integers}, call.type, name_of(call.routine, is_complex(call.type)),
         position, position);
}

}  // namespace sfc::blas
