// Rebinding, on whichever architecture this runs. tests/hooks/test_compiled.py has real libraries.
#include "binding/binding.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <string>

#include "engine/record.hpp"
#include "runtime/libraries.hpp"
#include "tests/check.hpp"

namespace sfc::test {
namespace {

void check_binding(const std::string& name) {
  void* library = dlopen((SFC_BLAS_BUILD_FOLDER "/lib" + name + ".so").c_str(), RTLD_LAZY);
  if (library == nullptr) throw Skipped{"its libraries are not here"};
  const auto square = reinterpret_cast<double (*)(double)>(dlsym(library, "square"));
  const auto echo = reinterpret_cast<int (*)(int)>(dlsym(library, "echo"));
  const auto slot = [&] {
    const auto is_dgemm = [](const char* symbol) { return symbol == std::string("dgemm_"); };
    return LoadedLibrary::matching(name).at(0).slots(is_dgemm).at(0);
  };
  const ImportSlot before = slot();
  const bool is_lazy = name == "lazy_caller";
  SFC_CHECK((before.value != before.target) == is_lazy && before.is_read_only != is_lazy);

  open_record();
  binding::bind(true, true);
  SFC_CHECK(square(3) == 9 && echo(7) == 7);
  SFC_CHECK(std::ranges::count(record_rows(), "missed=dgesvd", &RecordRow::text) == 1);
  close_record();
  binding::bind(false, false);
  SFC_CHECK(slot().value == before.value && square(3) == -1 && echo(8) == 8);

  binding::bind(true, false);  // The lazy slot has been resolved meanwhile.
  SFC_CHECK(square(3) == 9);
  binding::bind(false, false);
  SFC_CHECK(slot().value == before.target);
}

SFC_TEST(binding_lazy_slots) { check_binding("lazy_caller"); }
SFC_TEST(binding_read_only_slots) { check_binding("immediate_caller"); }

}  // namespace
}  // namespace sfc::test
