#include "routine/context.hpp"

#include "engine/settings.hpp"
#include "runtime/thread_limit.hpp"

namespace sfc {
namespace {

constexpr Index kLeanScratchBytes = Index{1} << 20;

const Family& family_with_leaves(const Options& options) {
  const Family* named = options.kernel;
  return named != nullptr && named->has_leaves() ? *named : *settings().with_leaves;
}

}  // namespace

Options options_for_family_of_leaves(const Options& options) {
  return {.kernel = &family_with_leaves(options),
          .threads = options.threads,
          .tuning = Tuning::model,
          .reproducible = options.reproducible,
          .use_all_threads = options.use_all_threads,
          .scratch_limit = options.scratch_limit};
}

Context::Context(Type type, double multiply_adds, const Options& options, Interrupt& interrupt)
    : type_(type),
      family_(&family_with_leaves(options)),
      options_(options),
      interrupt_(&interrupt) {
  // Finding the limit takes a system call, which a tiny routine would notice.
  if (!options.use_all_threads && useful_threads(cycles_to_multiply(multiply_adds), 2) == 1) {
    options_.threads = 1;
  } else if (options.threads == 0) {
    options_.threads = thread_limit();
  }
}

// A core multiplies two vectors in a cycle, and copies about a quarter of one.
double Context::cycles_to_multiply(double multiply_adds) const {
  const Index vector_bytes = family_->set->leaves->across_lanes[0].lanes * size_of(Type::f32);
  return multiply_adds * real(parts_of(type_) * size()) / real(2 * vector_bytes);
}

double Context::cycles_to_copy(Index rows, Index cols) const {
  constexpr double kBytesPerCycle = 16;
  return real(rows) * real(cols * size()) / kBytesPerCycle;
}

int Context::threads_for(double cycles) const {
  return options_.use_all_threads ? threads() : useful_threads(cycles, threads());
}

Poll Context::poll_for(double cycles) const {
  if (cycles < kLongestTaskCycles) return {};
  return {[](const void* self) { static_cast<const Context*>(self)->throw_if_interrupted(); },
          this};
}

void Context::multiply(const Product& product) const {
  throw_if_interrupted();
  try {
    multiply_as_step(product, options_, *interrupt_);
  } catch (const std::bad_alloc&) {  // C is still untouched, but earlier steps cannot be undone
    Options lean = options_;
    lean.threads = 1;
    lean.scratch_limit = kLeanScratchBytes;
    multiply_as_step(product, lean, *interrupt_);
  }
}

Context Context::for_real_parts() const {
  Context result = *this;
  result.type_ = part_type(type_);
  return result;
}

Context Context::alone(Interrupt& interrupt) const {
  Context result = *this;
  result.options_.threads = 1;
  result.interrupt_ = &interrupt;
  return result;
}

Team team_for_routine(int threads, double cycles, const Options& options, Interrupt& interrupt) {
  return {.threads = threads,
          .interrupt = interrupt,
          .is_brief = !options.use_all_threads && cycles < kCyclesToWake,
          .adapts_to_load = !options.use_all_threads};
}

}  // namespace sfc
