// Usage: engine_tests [--quick] [--expect KERNEL]...
//
// Runs every test, prints the kernels that ran, and fails if an expected one did not.
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "engine/stats.hpp"
#include "runtime/warnings.hpp"
#include "tests/check.hpp"

int main(int count, char** arguments) {
  setenv("SFC_BLAS_TUNING_FILE", "/dev/null/none", 1);  // so that the user's table is not read
  using namespace sfc;
  std::vector<std::string> expected;
  for (int i = 1; i < count; ++i) {
    const std::string_view argument = arguments[i];
    if (argument == "--quick") {
      test::effort = 1;
    } else if (argument == "--expect" && i + 1 < count) {
      expected.emplace_back(arguments[++i]);
    } else {
      std::fprintf(stderr, "usage: engine_tests [--quick] [--expect KERNEL]...\n");
      return 2;
    }
  }

  int passed = 0;
  int failed = 0;
  for (const auto& [name, run] : test::all_tests()) {
    try {
      run();
      ++passed;
    } catch (const std::exception& error) {
      std::printf("FAILED %s: %s\n", name, error.what());
      ++failed;
    }
  }

  for (const std::string& message : take_warnings()) std::printf("warning: %s\n", message.c_str());
  const auto ran = stats().kernels;
  std::printf("kernels run on %s:", host_cpu().name.c_str());
  for (const auto& [name, calls] : ran)
    std::printf(" %s (%ld)", name.c_str(), static_cast<long>(calls));
  std::printf("\n");
  for (const std::string& name : expected) {
    if (ran.contains(name)) continue;
    std::printf("FAILED: the kernel %s did not run\n", name.c_str());
    ++failed;
  }
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed == 0 ? 0 : 1;
}
