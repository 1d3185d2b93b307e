#include "blas/loader.hpp"

#include <dlfcn.h>
#include <link.h>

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
std::atomic<void*> fallback_entry{nullptr};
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
    fallback_entry = dlsym(engine, "sfc_blas_count_fallback");
    gemm_entry = found;
  } else if (!has_failed.exchange(true)) {
    std::fprintf(stderr, "sfc_blas: cannot load the engine: %s\n", dlerror());
  }
}

// Copies the path of the loaded library with this number, and returns whether there is one.
bool find_library(int number, char (&path)[PATH_MAX]) {
  struct Search {
    int skipped;
    char* path;
  } search{number, path};
  const auto visit = [](dl_phdr_info* library, std::size_t /*size*/, void* context) {
    Search& search = *static_cast<Search*>(context);
    if (search.skipped-- > 0) return 0;
    std::snprintf(search.path, PATH_MAX, "%s", library->dlpi_name);
    return 1;
  };
  return dl_iterate_phdr(visit, &search) != 0;
}

// There may be several copies of this library, and they must not pass a call round in a circle.
bool is_ours(void* routine) {
  Dl_info owner{};
  return dladdr(routine, &owner) != 0 && std::strstr(owner.dli_fname, "libsfc_blas.so") != nullptr;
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

void* other_definition(const char* name) {
  if (void* next = dlsym(RTLD_NEXT, name)) return next;
  // A BLAS that came with a plug-in, such as a module of Python, is out of sight of RTLD_NEXT.
  char path[PATH_MAX];
  for (int number = 1; find_library(number, path); ++number) {
    void* library = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    if (library == nullptr) continue;
    void* routine = dlsym(library, name);
    dlclose(library);
    if (routine != nullptr && !is_ours(routine)) return routine;
  }
  return nullptr;
}

void* fall_back_on(const char* name) {
  void* routine = other_definition(name);
  if (routine == nullptr) {
    std::fprintf(stderr, "sfc_blas: no other library has %s\n", name);
    std::abort();
  }
  if (gemm_entry == nullptr && !has_failed) load();
  if (void* entry = fallback_entry)
    reinterpret_cast<decltype(&sfc_blas_count_fallback)>(entry)(name);
  return routine;
}

}  // namespace sfc::blas
