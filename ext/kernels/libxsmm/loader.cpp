#include "kernels/libxsmm/loader.hpp"

#include <dlfcn.h>
#include <pthread.h>

#include <csignal>
#include <cstdlib>
#include <thread>

#include "runtime/once.hpp"
#include "runtime/system_files.hpp"
#include "runtime/warnings.hpp"

namespace sfc::libxsmm {
namespace {

// Counted apart for each thread, up to so many, or every kernel call would contend for one line.
struct alignas(64) Leases {
  std::atomic<int> count{0};
} leases[256];

std::atomic<int>& own_leases() {
  static std::atomic<unsigned> threads{0};
  thread_local const unsigned number = threads++;
  return leases[number % std::size(leases)].count;
}

std::atomic<bool> exiting{false};

void end_leases() {
  exiting = true;
  for (const Leases& each : leases) {
    while (each.count > 0) std::this_thread::yield();
  }
}

// LIBXSMM's initialiser replaces these handlers, and with them Python's faulthandler.
class KeptHandler {
 public:
  explicit KeptHandler(int signal) : signal_(signal) { sigaction(signal_, nullptr, &action_); }
  ~KeptHandler() { sigaction(signal_, &action_, nullptr); }

 private:
  int signal_;
  struct sigaction action_ = {};
};

// It also sets these where they are unset. An OpenMP runtime that loads later, as PyTorch's, would
// then pin the program's main thread to one core.
class KeptUnset {
 public:
  explicit KeptUnset(const char* name) : name_(name), was_unset_(read_variable(name).empty()) {}
  ~KeptUnset() {
    if (was_unset_) unsetenv(name_);
  }

 private:
  const char* name_;
  bool was_unset_;
};

// Beside the engine's own file.
std::string shim_path() {
  Dl_info self{};
  const std::string engine = dladdr(&leases, &self) != 0 ? self.dli_fname : "";
  return engine.substr(0, engine.rfind('/') + 1) + "libsfc_blas_xsmm.so";
}

Library load() {
  const KeptHandler kept[] = {KeptHandler(SIGSEGV), KeptHandler(SIGABRT), KeptHandler(SIGILL)};
  const KeptUnset unset[] = {KeptUnset("OMP_PROC_BIND"), KeptUnset("I_MPI_SHM_HEAP")};
  Library library;
  void* module = dlopen(shim_path().c_str(), RTLD_NOW | RTLD_LOCAL);
  void* open = module != nullptr ? dlsym(module, "sfc_blas_open_libxsmm") : nullptr;
  if (open == nullptr) {
    library.failure = std::string("LIBXSMM could not be loaded: ") + dlerror();
    warn(library.failure + "; using the built-in kernels");
    return library;
  }
  reinterpret_cast<decltype(&sfc_blas_open_libxsmm)>(open)(&library.shim);
  // Registered after LIBXSMM's own handler, so it runs before it.
  std::atexit(&end_leases);
  pthread_atfork(nullptr, nullptr, [] {
    for (Leases& each : leases) each.count = 0;
  });
  return library;
}

}  // namespace

const Library& library() {
  static Once<Library> once;
  return once.get(&load);
}

void run_with_large_stack(std::function<void()> job) {
  const auto start = [](void* context) -> void* {
    (*static_cast<std::function<void()>*>(context))();
    return nullptr;
  };
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, std::size_t{4} << 20);
  pthread_t thread;
  if (pthread_create(&thread, &attributes, start, &job) == 0) pthread_join(thread, nullptr);
  pthread_attr_destroy(&attributes);
}

CodeLease::CodeLease() : granted_(!exiting) {
  if (!granted_) return;
  ++own_leases();
  granted_ = !exiting;  // again, now that exit is sure to see the lease
  if (!granted_) --own_leases();
}

CodeLease::~CodeLease() {
  if (granted_) --own_leases();
}

}  // namespace sfc::libxsmm
