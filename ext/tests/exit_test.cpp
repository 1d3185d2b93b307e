// LIBXSMM frees its code at exit, yet an exit handler that runs later may still multiply.
#include <cstdio>
#include <cstdlib>
#include <thread>

#include "engine/stats.hpp"
#include "tests/random_product.hpp"

namespace sfc::test {
namespace {

void multiply_again() {
  Random random(4);
  try {
    for (const auto& [name, calls] : stats().kernels) {
      if (!name.starts_with("libxsmm")) continue;
      const Type type = name.ends_with("fp16") ? Type::f16 : Type::bf16;
      check_product(random, 35, 37, 70, {type, type, Type::f32},
                    {.kernel = &usable_family(name), .threads = 1, .k_block_factor = 2});
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "FAILED during exit: %s\n", error.what());
    std::_Exit(1);
  }
}

// Registered before LIBXSMM is loaded, so it runs after LIBXSMM's own handler.
[[maybe_unused]] const int kRegistered = std::atexit([] { std::thread(&multiply_again).join(); });

}  // namespace
}  // namespace sfc::test
