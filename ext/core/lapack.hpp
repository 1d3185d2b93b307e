// The routines of LAPACK that the engine has, and their arguments in Fortran's order.
#pragma once

#include <array>
#include <cstdint>

namespace sfc {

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
  orgql,
  ormql,  // the same for the reflectors that `sytrd` leaves in an upper triangle
  sytrd,
  gebrd,  // reductions to tridiagonal and to bidiagonal form
  syevd,
  gesdd,
  gelsd,  // drivers, which need the iterations of another LAPACK
};

// LAPACK's own names, except that the C of `ormqr` is `b`, `tauq` is `tau`, and all values are `d`.
enum class Argument : std::uint8_t {
  none,
  jobz,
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
  d,
  e,
  tau,
  taup,
  b,
  ldb,
  u,
  ldu,
  vt,
  ldvt,
  rcond,
  rank,
  work,
  lwork,
  rwork,  // Only the complex routines have these two.
  lrwork,
  iwork,
  liwork,
  info
};

struct Signature {
  const char* name;
  std::array<Argument, 15> arguments;
  const char* complex_name = nullptr;  // if it differs
};

inline constexpr auto kSignatures = [] {
  using enum Argument;
  return std::array<Signature, 23>{{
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
      {"orgql", {m, n, k, a, lda, tau, work, lwork, info}, "ungql"},
      {"ormql", {side, trans, m, n, k, a, lda, tau, b, ldb, work, lwork, info}, "unmql"},
      {"sytrd", {uplo, n, a, lda, d, e, tau, work, lwork, info}, "hetrd"},
      {"gebrd", {m, n, a, lda, d, e, tau, taup, work, lwork, info}},
      {"syevd",
       {jobz, uplo, n, a, lda, d, work, lwork, rwork, lrwork, iwork, liwork, info},
       "heevd"},
      {"gesdd", {jobz, m, n, a, lda, d, u, ldu, vt, ldvt, work, lwork, rwork, iwork, info}},
      {"gelsd", {m, n, nrhs, a, lda, b, ldb, d, rcond, rank, work, lwork, rwork, iwork, info}},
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
constexpr bool is_ql(Lapack routine) {
  return routine == Lapack::orgql || routine == Lapack::ormql;
}
constexpr bool forms_q(Lapack routine) {
  return routine == Lapack::orgqr || routine == Lapack::orglq || routine == Lapack::orgql;
}
constexpr bool applies_q(Lapack routine) {
  return routine == Lapack::ormqr || routine == Lapack::ormlq || routine == Lapack::ormql;
}
constexpr bool is_spectral(Lapack routine) { return routine >= Lapack::sytrd; }
constexpr bool is_driver(Lapack routine) { return routine >= Lapack::syevd; }

// The C library has the drivers only under this prefix, and `install` binds callers to them. Under
// their own names, a linker could drop the LAPACK that they need.
inline constexpr char kDriverPrefix[] = "sfc_blas_";

}  // namespace sfc
