// The exported names of LAPACK. Programs are linked against them, so none may ever be removed.
#include "blas/arguments.hpp"
#include "blas/loader.hpp"

namespace sfc::blas {
namespace {

// A driver's symbol has a prefix that the host's lacks.
const char* hosts_name(const char* symbol, Lapack routine) {
  return is_driver(routine) ? symbol + sizeof kDriverPrefix - 1 : symbol;
}

[[gnu::noinline]] LapackHost host_for(const char* symbol, Lapack routine) {
  const char* const name = hosts_name(symbol, routine);
  return is_driver(routine) ? LapackHost{host_of(name), belongs_to_host(name)} : lapack_host(name);
}

[[gnu::noinline]] void serve_lapack(const char* symbol, const LapackArguments& call) {
  int bad_position = 0;
  if ((is_driver(call.routine) && call.host == nullptr) || !run_on_engine(call, bad_position))
    return call_fortran(fall_back_on(hosts_name(symbol, call.routine)), call.words);
  if (bad_position != 0) report_invalid(call, bad_position);
}

}  // namespace
}  // namespace sfc::blas

// clang-format off
// A call that the host keeps is passed on by a jump, which leaves its arguments where they are.
#define SFC_LAPACK_SYMBOL(name, which, type, is_wide)                                              \
  void name(void* a, void* b, void* c, void* d, void* e, void* f, void* g, void* h, void* i,       \
            void* j, void* k, void* l, void* m, void* n, void* o, void* p) {                       \
    const sfc::blas::LapackHost host = sfc::blas::host_for(__func__, sfc::Lapack::which);          \
    if (host.keeps_its_calls)                                                                      \
      return reinterpret_cast<decltype(&(name))>(host.routine)(a, b, c, d, e, f, g, h, i, j, k, l, \
                                                               m, n, o, p);                        \
    sfc::blas::serve_lapack(__func__, {sfc::Lapack::which, sfc::Type::type, is_wide, host.routine, \
                                       {a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p}});         \
  }

// "scipy_" is the prefix of the OpenBLAS in NumPy's and SciPy's wheels.
#define SFC_LAPACK_NAMES(front, name, ...)                                                         \
  SFC_LAPACK_SYMBOL(front##name##_, __VA_ARGS__, false)                                            \
  SFC_LAPACK_SYMBOL(front##name##_64_, __VA_ARGS__, true)                                          \
  SFC_LAPACK_SYMBOL(front##scipy_##name##_, __VA_ARGS__, false)                                    \
  SFC_LAPACK_SYMBOL(front##scipy_##name##_64_, __VA_ARGS__, true)

#define SFC_LAPACK_TYPES(front, routine, complex_name)                                             \
  SFC_LAPACK_NAMES(front, s##routine, routine, f32)                                                \
  SFC_LAPACK_NAMES(front, d##routine, routine, f64)                                                \
  SFC_LAPACK_NAMES(front, c##complex_name, routine, c64)                                           \
  SFC_LAPACK_NAMES(front, z##complex_name, routine, c128)
#define SFC_LAPACK_AS(routine, complex_name) SFC_LAPACK_TYPES(, routine, complex_name)
#define SFC_LAPACK(routine) SFC_LAPACK_AS(routine, routine)
#define SFC_DRIVER(routine, complex_name) SFC_LAPACK_TYPES(sfc_blas_, routine, complex_name)

extern "C" {
SFC_LAPACK(getrf) SFC_LAPACK(getrs) SFC_LAPACK(gesv) SFC_LAPACK(getri)
SFC_LAPACK(potrf) SFC_LAPACK(potrs) SFC_LAPACK(posv) SFC_LAPACK(potri)
SFC_LAPACK(trtrs) SFC_LAPACK(trtri) SFC_LAPACK(geqrf) SFC_LAPACK(gelqf)
SFC_LAPACK_AS(orgqr, ungqr) SFC_LAPACK_AS(orglq, unglq)
SFC_LAPACK_AS(ormqr, unmqr) SFC_LAPACK_AS(ormlq, unmlq)
SFC_LAPACK_AS(orgql, ungql) SFC_LAPACK_AS(ormql, unmql)
SFC_LAPACK_AS(sytrd, hetrd) SFC_LAPACK(gebrd)
SFC_DRIVER(syevd, heevd) SFC_DRIVER(gesdd, gesdd) SFC_DRIVER(gelsd, gelsd)
}
// clang-format on
