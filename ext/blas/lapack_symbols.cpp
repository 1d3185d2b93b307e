// The exported names of LAPACK. Programs are linked against them, so none may ever be removed.
#include "blas/arguments.hpp"
#include "blas/loader.hpp"

namespace sfc::blas {
namespace {

[[gnu::noinline]] void serve_lapack(const char* name, LapackArguments&& call) {
  const LapackHost host = lapack_host(name);
  if (host.keeps_its_calls) return call_fortran(host.routine, call.words);
  call.host = host.routine;
  int bad_position = 0;
  if (!run_on_engine(call, bad_position)) return call_fortran(fall_back_on(name), call.words);
  if (bad_position != 0) report_invalid(call, bad_position);
}

}  // namespace
}  // namespace sfc::blas

// clang-format off
#define SFC_LAPACK_SYMBOL(name, routine, type, is_wide)                                            \
  void name(void* a, void* b, void* c, void* d, void* e, void* f, void* g, void* h, void* i,       \
            void* j, void* k, void* l, void* m, void* n, void* o) {                                \
    sfc::blas::serve_lapack(__func__, {sfc::Lapack::routine, sfc::Type::type, is_wide, nullptr,    \
                                       {a, b, c, d, e, f, g, h, i, j, k, l, m, n, o}});            \
  }

// The prefix is that of the OpenBLAS in NumPy's and SciPy's wheels.
#define SFC_LAPACK_NAMES(name, ...)                                                                \
  SFC_LAPACK_SYMBOL(name##_, __VA_ARGS__, false)                                                   \
  SFC_LAPACK_SYMBOL(name##_64_, __VA_ARGS__, true)                                                 \
  SFC_LAPACK_SYMBOL(scipy_##name##_, __VA_ARGS__, false)                                           \
  SFC_LAPACK_SYMBOL(scipy_##name##_64_, __VA_ARGS__, true)

#define SFC_LAPACK_AS(routine, complex_name)                                                       \
  SFC_LAPACK_NAMES(s##routine, routine, f32) SFC_LAPACK_NAMES(d##routine, routine, f64)            \
  SFC_LAPACK_NAMES(c##complex_name, routine, c64) SFC_LAPACK_NAMES(z##complex_name, routine, c128)
#define SFC_LAPACK(routine) SFC_LAPACK_AS(routine, routine)

extern "C" {
SFC_LAPACK(getrf) SFC_LAPACK(getrs) SFC_LAPACK(gesv) SFC_LAPACK(getri)
SFC_LAPACK(potrf) SFC_LAPACK(potrs) SFC_LAPACK(posv) SFC_LAPACK(potri)
SFC_LAPACK(trtrs) SFC_LAPACK(trtri) SFC_LAPACK(geqrf) SFC_LAPACK(gelqf)
SFC_LAPACK_AS(orgqr, ungqr) SFC_LAPACK_AS(orglq, unglq)
SFC_LAPACK_AS(ormqr, unmqr) SFC_LAPACK_AS(ormlq, unmlq)
}
// clang-format on
