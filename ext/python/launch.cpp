#include "python/launch.hpp"

#include <cstdlib>

#include "python/dispatch.hpp"
#include "python/interpreter.hpp"

namespace sfc::python {
namespace {

using Turns = std::span<const Batch::Axis>;

template <class Visit>
void for_each_turn(Product product, Turns turns, const Visit& visit) {
  for (Index turn = 0; turn < turns[0].size; ++turn, advance(product, turns[0], 1)) {
    turns.size() > 1 ? for_each_turn(product, turns.subspan(1), visit) : visit(product);
    product.beta = 1;
  }
}

}  // namespace

bool has_memory_for_blas() {
  constexpr std::size_t kBytes = std::size_t{256} << 20;
  void* volatile block = std::malloc(kBytes);
  const bool has = block != nullptr;
  std::free(block);
  return has;
}

void launch(const Product& product, const Batch& batch, Reporter reporter, bool is_intercepted,
            Turns turns) {
  double work = real(product.m) * real(product.n) * real(product.k + 8);
  for (const Turns axes : {Turns(batch.axes, batch.rank), turns}) {
    for (const Batch::Axis& axis : axes) work *= real(axis.size);
  }
  const Options options = current_options();
  const bool reports = reporter != Reporter::none;
  const auto compute = [&](Interrupt::Check check) {
    const auto run = [&](const Product& each) {
      if (is_intercepted) return multiply_for_numpy(each, batch, options);
      (reports ? multiply_with_true_flags : multiply_as_configured)(each, batch, options, check);
    };
    // A single run of the stack may be too short to ever check for Ctrl-C, so this checks between
    // runs.
    Interrupt interrupt(is_intercepted ? nullptr : check);
    const auto run_turn = [&](const Product& each) {
      if (interrupt.requested(0)) throw Interrupted();
      run(each);
    };
    turns.empty() ? run(product) : for_each_turn(product, turns, run_turn);
  };
  if (reports) clear_float_errors();
  run_released(work, compute);
  if (reports) report_float_errors(reporter);
}

}  // namespace sfc::python
