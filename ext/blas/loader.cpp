#include "blas/loader.hpp"

#include <dlfcn.h>
#include <link.h>

#include <atomic>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "binding/binding.hpp"
#include "engine/caller.hpp"

namespace sfc::blas {
namespace {

constexpr char kEngine[] = "libsfc_blas_engine.so";

// No lock guards anything here, since `fork` could leave it locked. Doing work twice does no harm.
struct EntryPoints {
  std::atomic<decltype(&sfc_blas_run_gemm)> run_gemm;  // This is set last.
  std::atomic<decltype(&sfc_blas_run_variant)> run_variant;
  std::atomic<decltype(&sfc_blas_run_level3)> run_level3;
  std::atomic<decltype(&sfc_blas_run_lapack)> run_lapack;
  std::atomic<decltype(&sfc_blas_count_fallback)> count_fallback;
  std::atomic<const pthread_key_t*> fallback_key;
  std::atomic<decltype(&sfc_blas_bound_host)> bound_host;
  std::atomic<decltype(&sfc_blas_replaces)> replaces;
  std::atomic<decltype(&sfc_blas_watch_lapack)> watch_lapack;
} entries;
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
[[gnu::noinline]] void load() {
  void* engine = open_engine();
  if (engine == nullptr || dlsym(engine, "sfc_blas_run_gemm") == nullptr) {
    if (!has_failed.exchange(true))
      std::fprintf(stderr, "sfc_blas: cannot load the engine: %s\n", dlerror());
    return;
  }
  const auto find = [&]<class Function>(std::atomic<Function>& entry, const char* name) {
    entry = reinterpret_cast<Function>(dlsym(engine, name));
  };
  find(entries.run_variant, "sfc_blas_run_variant");
  find(entries.run_level3, "sfc_blas_run_level3");
  find(entries.run_lapack, "sfc_blas_run_lapack");
  find(entries.count_fallback, "sfc_blas_count_fallback");
  if (void* get_key = dlsym(engine, "sfc_blas_fallback_key"))
    entries.fallback_key = reinterpret_cast<decltype(&sfc_blas_fallback_key)>(get_key)();
  find(entries.bound_host, "sfc_blas_bound_host");
  find(entries.replaces, "sfc_blas_replaces");
  find(entries.watch_lapack, "sfc_blas_watch_lapack");
  find(entries.run_gemm, "sfc_blas_run_gemm");
}

const EntryPoints& engine() {
  if (entries.run_gemm == nullptr && !has_failed) load();
  return entries;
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

void* find_host(const char* name) {
  const auto bound_host = engine().bound_host.load();
  if (void* bound = bound_host != nullptr ? bound_host(name) : nullptr) return bound;
  if (void* next = dlsym(RTLD_NEXT, name)) return next;
  // A BLAS that came with a plug-in, such as a module of Python, is out of sight of RTLD_NEXT.
  char path[PATH_MAX];
  for (int number = 1; find_library(number, path); ++number) {
    void* library = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    if (library == nullptr) continue;
    void* routine = dlsym(library, name);
    if (routine != nullptr && !is_ours(routine)) return routine;  // It stays open for later calls.
    dlclose(library);
  }
  return nullptr;
}

// Rises whenever the process loads a library.
std::uint64_t count_loads() {
  std::uint64_t loads = 0;
  const auto visit = [](dl_phdr_info* library, std::size_t /*size*/, void* count) {
    *static_cast<std::uint64_t*>(count) = library->dlpi_adds;
    return 1;
  };
  dl_iterate_phdr(visit, &loads);
  return loads;
}

struct KnownHost {
  std::atomic<const char*> name;
  std::atomic<void*> routine;
  std::atomic<bool> is_replaced;     // This is set before `routine`.
  std::atomic<std::uint64_t> loads;  // when it was last looked for
};

// A hash table with linear probing, and with more room than we have symbols.
KnownHost& known_host(const char* name) {
  constexpr std::size_t kRoom = 2048;
  static KnownHost table[kRoom];
  for (auto place = reinterpret_cast<std::uintptr_t>(name) / 8;; ++place) {
    KnownHost& known = table[place % kRoom];
    const char* owner = known.name;
    if (owner == nullptr && known.name.compare_exchange_strong(owner, name)) return known;
    if (owner == name) return known;
  }
}

// Whether the loader sends every library's calls of this name here, as it does if we are preloaded.
bool is_interposed(const char* name) {
  void* const first = dlsym(dlopen(nullptr, RTLD_LAZY), name);
  return first != nullptr && is_ours(first);
}

[[gnu::noinline]] void look_for_host(const char* name, KnownHost& known, bool is_lapack) {
  const std::uint64_t loads = count_loads();
  if (known.loads == loads) return;
  if (void* routine = find_host(name)) {
    const auto replaces = engine().replaces.load();
    known.is_replaced = replaces != nullptr && replaces(name, routine);
    // A caller that has asked for us by name has nothing to do with the LAPACK of some plug-in.
    if (known.is_replaced || !is_lapack || is_interposed(name)) known.routine = routine;
  }
  known.loads = loads;
}

bool is_within_fallback() {
  const pthread_key_t* const key = engine().fallback_key;
  return key != nullptr && pthread_getspecific(*key) != nullptr;
}

const char* const kLapackFallbacks = std::getenv("SFC_BLAS_LAPACK_FALLBACKS");
const bool kIgnoresLapack = kLapackFallbacks != nullptr && std::strcmp(kLapackFallbacks, "0") == 0;

// For `sfc-blas run --report`. A program that is linked with LAPACK has its C++ runtime by now, if
// it brings one.
[[gnu::constructor]] void watch_programs_lapack() {
  if (std::getenv("SFC_BLAS_RECORD") == nullptr || dlsym(RTLD_NEXT, "dgesvd_") == nullptr) return;
  if (const auto watch = engine().watch_lapack.load()) watch();
}

}  // namespace

bool run_on_engine(const Gemm& call, const Variant& variant) {
  if (variant.routine == Routine::gemm) {
    const auto run = engine().run_gemm.load();
    if (run != nullptr) run(call);
    return run != nullptr;
  }
  const auto run = engine().run_variant.load();
  if (run != nullptr) run(call, variant);
  return run != nullptr;
}

bool run_on_engine(const Level3Arguments& call) {
  const auto run = engine().run_level3.load();
  if (run != nullptr) run(call);
  return run != nullptr;
}

bool run_on_engine(const LapackArguments& call, int& bad_position) {
  const auto run = engine().run_lapack.load();
  if (run != nullptr) bad_position = run(call);
  return run != nullptr;
}

void* host_of(const char* name) {
  KnownHost& known = known_host(name);
  if (known.routine == nullptr) look_for_host(name, known, false);
  return known.routine;
}

LapackHost lapack_host(const char* name) {
  KnownHost& known = known_host(name);
  if (known.routine == nullptr && !kIgnoresLapack) look_for_host(name, known, true);
  void* const routine = known.routine;
  return {routine, routine != nullptr && (!known.is_replaced || is_within_fallback())};
}

bool belongs_to_host(const char* name) { return is_within_fallback() && host_of(name) != nullptr; }

void* fall_back_on(const char* name) {
  void* routine = host_of(name);
  if (routine == nullptr) {
    std::fprintf(stderr, "sfc_blas: no other library has %s\n", name);
    std::abort();
  }
  if (const auto count = engine().count_fallback.load()) count(name);
  return routine;
}

}  // namespace sfc::blas
