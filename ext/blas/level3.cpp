#include "blas/level3.hpp"

#include "blas/entry.hpp"
#include "engine/float_flags.hpp"
#include "engine/stats.hpp"
#include "linalg/level3.hpp"
#include "runtime/stack.hpp"

namespace sfc::blas {
namespace {

// Returns false if the direct path declines.
bool run_directly(const linalg::Level3Call& call, const Family& family) {
  const auto work = [&] { return linalg::run_level3_directly(call, family); };
  if (!is_recording()) return work();
  const Sizes sizes = linalg::sizes_of(call);
  const auto describe = [&] {
    return describe_routine(name_of(call.routine), sizes, call.c.type, family, Path::blocked);
  };
  return record_brief_call(describe, work, &family - families().data(), call.routine, call.c.type,
                           sizes.m, sizes.n, sizes.sides);
}

}  // namespace

void sfc_blas_run_level3(const Level3Arguments& call) {
  const auto matrix = [&](const void* data, Index stride) {
    return matrix_at(data, stride, call.order, Op::none, call.type);
  };
  const auto scalar = [&](const void* address, bool is_real) {
    return address == nullptr ? 0 : scalar_at(address, is_real ? part_type(call.type) : call.type);
  };
  const bool is_herk = call.routine == Level3::herk;
  const linalg::Level3Call work{
      .routine = call.routine,
      .is_on_right = call.side == Side::right,
      .triangle = call.triangle,
      .transposes = call.op == Op::transpose || call.op == Op::adjoint,
      .conjugates = call.op == Op::adjoint || call.op == Op::conjugate,
      .has_unit_diagonal = call.diag == Diag::unit,
      .m = call.m,
      .n = call.n,
      .k = call.k,
      .alpha = scalar(call.alpha, is_herk),
      .beta = scalar(call.beta, is_herk || call.routine == Level3::her2k),
      .a = matrix(call.a, call.lda),
      .b = is_triangular(call.routine) ? matrix(call.c, call.ldc) : matrix(call.b, call.ldb),
      .c = matrix(call.c, call.ldc)};
  const int before = raised_float_errors();
  const Family* family = direct_family();
  if (family != nullptr && run_directly(work, *family)) {
    count_call(*family, Path::blocked);
  } else {
    run_for_c(name_of(call.routine), call.type, [&](const Options& options) {
      with_ample_stack([&] { linalg::run_level3(work, options); });
    });
  }
  if (raised_float_errors() != before)
    clear_false_flags(before, {work.m, work.n, work.k, work.a, work.b, work.c, {}});
}

}  // namespace sfc::blas
