// LIBXSMM is column-major, so its A is our B, and its m counts our columns.
#include "kernels/libxsmm/shim.hpp"

#include <libxsmm.h>

namespace sfc::libxsmm {
namespace {

int step_bytes(const Brgemm& brgemm, int width) {
  return static_cast<int>(size_of(brgemm.type)) * width * brgemm.depth;
}

int flags_of(const Brgemm& brgemm, bool accumulate) {
  return (brgemm.group > 1 ? LIBXSMM_GEMM_FLAG_VNNI_A : LIBXSMM_GEMM_FLAG_NONE) |
         (accumulate ? LIBXSMM_GEMM_FLAG_NONE : LIBXSMM_GEMM_FLAG_BETA_0);
}

// The build tells the interfaces apart by trying them: some snapshots of 2 call themselves 1.17.
#if SFC_BLAS_LIBXSMM_INTERFACE == 2

Features engines_of(int target) {
  if (target > LIBXSMM_AARCH64_A64FX) return 0;
  if (target >= LIBXSMM_AARCH64_SVE128) return feature::sve | feature::neon_bf16;
  if (target >= LIBXSMM_AARCH64_V81) return feature::neon;
  if (target >= LIBXSMM_X86_AVX512_GNR) return feature::avx512 | feature::tiles;
  if (target >= LIBXSMM_X86_AVX512_SPR) return feature::avx512 | feature::amx_bf16;
  if (target >= LIBXSMM_X86_AVX512_CPX) return feature::avx512 | feature::avx512_bf16;
  if (target >= LIBXSMM_X86_AVX512_SKX) return feature::avx512;
  return target >= LIBXSMM_X86_AVX2 && target <= LIBXSMM_X86_AVX2_SRF ? feature::avx2 : 0;
}

libxsmm_gemm_shape shape_of(const Brgemm& brgemm) {
  const auto sums = brgemm.type == Type::f64 ? LIBXSMM_DATATYPE_F64 : LIBXSMM_DATATYPE_F32;
  const auto operands = brgemm.type == Type::bf16  ? LIBXSMM_DATATYPE_BF16
                        : brgemm.type == Type::f16 ? LIBXSMM_DATATYPE_F16
                                                   : sums;
  return libxsmm_create_gemm_shape(brgemm.cols, brgemm.rows, brgemm.depth, brgemm.cols,
                                   brgemm.depth, brgemm.sums_stride, operands, operands, sums,
                                   sums);
}

Code::Function dispatch(const Brgemm& brgemm, bool accumulate) {
  const libxsmm_gemm_shape shape = shape_of(brgemm);
  if (libxsmm_cpuid_dot_pack_factor(shape.a_in_type) != brgemm.group) return nullptr;
  int flags = flags_of(brgemm, accumulate);
  if ((brgemm.engine & feature::tiles) != 0)
    flags |= LIBXSMM_GEMM_FLAG_NO_SETUP_TILECONFIG | LIBXSMM_GEMM_FLAG_NO_RESET_TILECONFIG;
  const libxsmm_gemmfunction function =
      libxsmm_dispatch_brgemm(shape, flags, LIBXSMM_GEMM_PREFETCH_NONE,
                              libxsmm_create_gemm_batch_reduce_config(
                                  LIBXSMM_GEMM_BATCH_REDUCE_STRIDE, step_bytes(brgemm, brgemm.cols),
                                  step_bytes(brgemm, brgemm.rows), 0));
  libxsmm_kernel_info info{};
  const bool is_real =
      function != nullptr &&
      libxsmm_get_kernel_info(reinterpret_cast<const void*>(function), &info) == EXIT_SUCCESS &&
      info.is_reference_kernel == 0;
  return is_real ? reinterpret_cast<Code::Function>(function) : nullptr;
}

bool learn_tiles(const Brgemm& brgemm, TileConfig& tiles) {
  const libxsmm_tilecfgfunction configure = libxsmm_dispatch_tilecfg_gemm(
      shape_of(brgemm), flags_of(brgemm, true) | LIBXSMM_GEMM_FLAG_NO_RESET_TILECONFIG);
  if (configure == nullptr) return false;
  configure(nullptr);
  tiles = current_tiles();
  release_tiles();
  return tiles.palette != 0;
}

void run(Code::Function function, const void* a, const void* b, void* sums, Index steps) {
  unsigned long long count = steps;
  libxsmm_gemm_param parameters;  // the kernel reads these four fields only
  parameters.op.tertiary = &count;
  parameters.a.primary = const_cast<void*>(b);
  parameters.b.primary = const_cast<void*>(a);
  parameters.c.primary = sums;
  reinterpret_cast<libxsmm_gemmfunction>(function)(&parameters);
}

#else

Features engines_of(int target) {
  if (target >= LIBXSMM_X86_AVX512_CPX) return feature::avx512 | feature::avx512_bf16;
  if (target >= LIBXSMM_X86_AVX512_CORE) return feature::avx512;
  return target == LIBXSMM_X86_AVX2 ? feature::avx2 : 0;
}

Code::Function dispatch(const Brgemm& brgemm, bool accumulate) {
  const int flags = flags_of(brgemm, accumulate);
  const int prefetch = LIBXSMM_GEMM_PREFETCH_NONE;
  const auto dispatch_with = [&]<class Sum>(auto dispatcher, Sum alpha) {
    const Sum beta = accumulate ? 1 : 0;
    return reinterpret_cast<Code::Function>(
        dispatcher(brgemm.cols, brgemm.rows, brgemm.depth, step_bytes(brgemm, brgemm.cols),
                   step_bytes(brgemm, brgemm.rows), &brgemm.cols, &brgemm.depth,
                   &brgemm.sums_stride, &alpha, &beta, &flags, &prefetch));
  };
  if (brgemm.type == Type::f64) return dispatch_with(&libxsmm_dmmdispatch_reducebatch_strd, 1.0);
  if (brgemm.type == Type::f32) return dispatch_with(&libxsmm_smmdispatch_reducebatch_strd, 1.0F);
  return dispatch_with(&libxsmm_bsmmdispatch_reducebatch_strd, 1.0F);
}

bool learn_tiles(const Brgemm& /*brgemm*/, TileConfig& /*tiles*/) { return false; }

void run(Code::Function function, const void* a, const void* b, void* sums, Index steps) {
  using Untyped = void (*)(const void*, const void*, void*, const unsigned long long*, ...);
  const unsigned long long count = steps;
  reinterpret_cast<Untyped>(function)(b, a, sums, &count);
}

#endif

bool generate(const Brgemm& brgemm, Code& code) {
  code.overwrite = dispatch(brgemm, false);
  code.accumulate = dispatch(brgemm, true);
  return code.overwrite != nullptr && code.accumulate != nullptr &&
         ((brgemm.engine & feature::tiles) == 0 || learn_tiles(brgemm, code.tiles));
}

}  // namespace
}  // namespace sfc::libxsmm

void sfc_blas_open_libxsmm(sfc::libxsmm::Shim* shim) {
  using namespace sfc::libxsmm;
  libxsmm_init();
  *shim = {libxsmm_get_target_arch(), engines_of(libxsmm_get_target_archid()), &generate, &run};
}
