// What the engine's entry points for the C library share.
#pragma once

#include <complex>
#include <cstdio>
#include <cstdlib>
#include <exception>

#include "blas/gemm.hpp"
#include "engine/call_log.hpp"
#include "engine/caller.hpp"
#include "engine/direct.hpp"
#include "runtime/openmp.hpp"
#include "runtime/threads.hpp"
#include "runtime/warnings.hpp"

namespace sfc::blas {

inline constexpr const char* kSeemsInvalid = "its arguments seem invalid";

inline std::complex<double> scalar_at(const void* address, Type type) {
  const auto part = [&](int which) -> double {
    if (which == parts_of(type)) return 0;
    return part_type(type) == Type::f32 ? static_cast<const float*>(address)[which]
                                        : static_cast<const double*>(address)[which];
  };
  return {part(0), part(1)};
}

// Returns a view of op(X).
inline Matrix matrix_at(const void* data, Index stride, Order order, Op op, Type type) {
  const Matrix by_rows{static_cast<char*>(const_cast<void*>(data)),
                       stride * size_of(type),
                       size_of(type),
                       type,
                       false,
                       is_complex(type) && (op == Op::adjoint || op == Op::conjugate)};
  return has_adjacent_columns(order, op) ? by_rows : by_rows.transposed();
}

// Returns the family for the direct path, or null if the call has something to print or its
// thread's options rule that path out.
inline const Family* direct_family() {
  const Settings& defaults = settings();
  if (defaults.verbose || has_warnings()) return nullptr;
  return threads_with_options > 0 ? family_for_direct(thread_options()) : defaults.direct;
}

// BLAS cannot return an error, and going on would leave a wrong result.
[[noreturn]] inline void give_up(const char* routine, Type type, const std::exception& error) {
  std::fprintf(stderr, "sfc_blas: %s in %s failed: %s\n", routine, name_of(type), error.what());
  std::abort();
}

// Calls `work(options)`.
template <class Work>
void run_for_c(const char* routine, Type type, const Work& work) {
  try {
    const HostPreference host(Host::openblas);  // its LAPACK may be our caller
    Options options = thread_options();
    if (is_in_openmp_region()) options.threads = 1;  // Its team has the cores.
    work(options);
    if (!has_warnings()) return;
    for (const std::string& message : take_warnings())
      std::fprintf(stderr, "sfc_blas: %s\n", message.c_str());
  } catch (const std::exception& error) {
    give_up(routine, type, error);
  }
}

}  // namespace sfc::blas
