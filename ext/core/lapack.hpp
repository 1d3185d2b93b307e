// The routines of LAPACK that the engine has, and their arguments in Fortran's order.
#pragma once

#include <array>
#include <cstdint>

namespace sfc {

// For complex types, LAPACK spells the last four with "un" in place of "or".
enum class Lapack : std::uint8_t {
  getrf,
  getrs,
  gesv,
  getri,  // LU
  potrf,
  potrs,
  posv,
  potri,  // Cholesky's method
  trtrs,
  trtri,  // triangular matrices
  geqrf,
  gelqf,  // QR and LQ
  orgqr,
  orglq,
  ormqr,
  ormlq,  // forming their Q, and multiplying by it
};

// LAPACK's own names, except that the C of `ormqr` is `b`.
enum class Argument : std::uint8_t {
  none,
  side,
  uplo,
  trans,
  diag,
  m,
  n,
  k,
  nrhs,
  a,
  lda,
  ipiv,
  tau,
  b,
  ldb,
  work,
  lwork,
  info
};

struct Signature {
  const char* name;
  std::array<Argument, 13> arguments;
  const char* complex_name = nullptr;  // if it differs
};

inline constexpr auto kSignatures = [] {
  using enum Argument;
  return std::array<Signature, 16>{{
      {"getrf", {m, n, a, lda, ipiv, info}},
      {"getrs", {trans, n, nrhs, a, lda, ipiv, b, ldb, info}},
      {"gesv", {n, nrhs, a, lda, ipiv, b, ldb, info}},
      {"getri", {n, a, lda, ipiv, work, lwork, info}},
      {"potrf", {uplo, n, a, lda, info}},
      {"potrs", {uplo, n, nrhs, a, lda, b, ldb, info}},
      {"posv", {uplo, n, nrhs, a, lda, b, ldb, info}},
      {"potri", {uplo, n, a, lda, info}},
      {"trtrs", {uplo, trans, diag, n, nrhs, a, lda, b, ldb, info}},
      {"trtri", {uplo, diag, n, a, lda, info}},
      {"geqrf", {m, n, a, lda, tau, work, lwork, info}},
      {"gelqf", {m, n, a, lda, tau, work, lwork, info}},
      {"orgqr", {m, n, k, a, lda, tau, work, lwork, info}, "ungqr"},
      {"orglq", {m, n, k, a, lda, tau, work, lwork, info}, "unglq"},
      {"ormqr", {side, trans, m, n, k, a, lda, tau, b, ldb, work, lwork, info}, "unmqr"},
      {"ormlq", {side, trans, m, n, k, a, lda, tau, b, ldb, work, lwork, info}, "unmlq"},
  }};
}();

constexpr const Signature& signature_of(Lapack routine) {
  return kSignatures[static_cast<int>(routine)];
}

constexpr const char* name_of(Lapack routine, bool is_complex) {
  const Signature& signature = signature_of(routine);
  return is_complex && signature.complex_name != nullptr ? signature.complex_name : signature.name;
}

constexpr bool is_lq(Lapack routine) {
  return routine == Lapack::gelqf || routine == Lapack::orglq || routine == Lapack::ormlq;
}
constexpr bool forms_q(Lapack routine) {
  return routine == Lapack::orgqr || routine == Lapack::orglq;
}
constexpr bool applies_q(Lapack routine) { return routine >= Lapack::ormqr; }

}  // namespace sfc
