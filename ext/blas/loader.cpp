#include "blas/loader.hpp"

#include <dlfcn.h>

#include <atomic>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace sfc::blas {
namespace {

constexpr char kEngine[] = "libsfc_blas_engine.so";

// No lock guards these, since `fork` could leave it locked. Loading twice does no harm.
std::atomic<void*> gemm_entry{nullptr};
std::atomic<void*> variant_entry{nullptr};
std::atomic<void*> level3_entry{nullptr};
std::atomic<bool> has_failed{false};

void* open_engine() {
  // The bare name finds the engine that the process has already, or else the one beside us.
  if (void* engine = dlopen(kEngine, RTLD_NOW | RTLD_LOCAL)) return engine;
  // A sanitizer's `dlopen` does not search beside its caller.
  Dl_info self{};
  const char* slash = dladdr(&has_failed, &self) != 0 ? std::strrchr(self.dli_fname, '/') : nullptr;
  const int folder_length = slash != nullptr ? slash + 1 - self.dli_fname : 0;
  char path[PATH_MAX];
  std::snprintf(path, sizeof path, "%.*s%s", folder_length, self.dli_fname, kEngine);
  return dlopen(path, RTLD_NOW | RTLD_LOCAL);
}

// An older engine may lack the later entry points.
void load() {
  void* engine = open_engine();
  void* found = engine != nullptr ? dlsym(engine, "sfc_blas_run_gemm") : nullptr;
  if (found != nullptr) {
    variant_entry = dlsym(engine, "sfc_blas_run_variant");
    level3_entry = dlsym(engine, "sfc_blas_run_level3");
    gemm_entry = found;
  } else if (!has_failed.exchange(true)) {
    std::fprintf(stderr, "sfc_blas: cannot load the engine: %s\n", dlerror());
  }
}

}  // namespace

bool run_on_engine(const Gemm& call, const Variant& variant) {
  if (gemm_entry == nullptr && !has_failed) load();
  const bool is_gemm = variant.routine == Routine::gemm;
  void* entry = is_gemm ? gemm_entry : variant_entry;
  if (entry == nullptr) return false;
  is_gemm ? reinterpret_cast<decltype(&sfc_blas_run_gemm)>(entry)(call)
          : reinterpret_cast<decltype(&sfc_blas_run_variant)>(entry)(call, variant);
  return true;
}

bool run_on_engine(const Level3Arguments& call) {
  if (gemm_entry == nullptr && !has_failed) load();
  void* entry = level3_entry;
  if (entry != nullptr) reinterpret_cast<decltype(&sfc_blas_run_level3)>(entry)(call);
  return entry != nullptr;
}

void* next_definition(const char* name) {
  if (void* next = dlsym(RTLD_NEXT, name)) return next;
  std::fprintf(stderr, "sfc_blas: no other library has %s\n", name);
  std::abort();
}

}  // namespace sfc::blas
