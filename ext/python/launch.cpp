#include "python/launch.hpp"

#include <cstdlib>

#include "python/dispatch.hpp"
#include "python/interpreter.hpp"

namespace sfc::python {

bool has_memory_for_blas() {
  constexpr std::size_t kBytes = std::size_t{256} << 20;
  void* volatile block = std::malloc(kBytes);
  const bool has = block != nullptr;
  std::free(block);
  return has;
}

void launch(const Product& product, const Batch& batch, Reporter reporter, bool is_intercepted,
            const Batch& turns) {
  const double work = real(product.m) * real(product.n) * real(product.k + 8) *
                      real(batch.count()) * real(turns.count());
  const Options options = current_options();
  const bool reports = reporter != Reporter::none;
  const auto compute = [&](Interrupt::Check check) {
    const auto run = [&](const Product& each) {
      if (is_intercepted) return multiply_for_numpy(each, batch, options);
      (reports ? multiply_with_true_flags : multiply_as_configured)(each, batch, options, check);
    };
    if (turns.rank == 0) return run(product);
    // A single run of the stack may be too short to ever check for Ctrl-C, so this checks between
    // runs.
    Interrupt interrupt(is_intercepted ? nullptr : check);
    for (Index turn = 0; turn < turns.count(); ++turn) {
      if (interrupt.requested(0)) throw Interrupted();
      Product each = item_of(product, turns, turn);
      if (turn > 0) each.beta = 1;
      run(each);
    }
  };
  if (reports) clear_float_errors();
  run_released(work, compute);
  if (reports) report_float_errors(reporter);
}

}  // namespace sfc::python
