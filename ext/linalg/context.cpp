#include "linalg/context.hpp"

#include "core/thread_costs.hpp"
#include "elements/elements.hpp"
#include "engine/settings.hpp"
#include "linalg/buffers.hpp"
#include "runtime/thread_limit.hpp"

namespace sfc::linalg {
namespace {

// Each thread gets a few bands, to even out their speeds. None is so long that it delays Ctrl-C.
constexpr Index kBandsPerThread = 4;
constexpr double kLongestBandCycles = 2e7;

constexpr Index kLeanScratchBytes = Index{1} << 20;

const Family& family_with_leaves(const Options& options) {
  const auto has_leaves = [](const Family* family) {
    return family != nullptr && family->set != nullptr && family->set->leaves != nullptr;
  };
  if (has_leaves(options.kernel)) return *options.kernel;
  if (has_leaves(settings().kernel)) return *settings().kernel;
  return *std::ranges::find_if(families(), [&](const Family& family) {
    return has_leaves(&family) && (family.needs & ~host_cpu().enabled) == 0;
  });
}

}  // namespace

Context::Context(Type type, double multiply_adds, const Options& options, Interrupt& interrupt)
    : type_(type),
      options_{.kernel = &family_with_leaves(options),
               .threads = options.threads,
               .tuning = Tuning::model,
               .reproducible = options.reproducible,
               .use_all_threads = options.use_all_threads,
               .scratch_limit = options.scratch_limit},
      interrupt_(&interrupt) {
  if (!options.use_all_threads && cycles_to_multiply(multiply_adds) < 2 * kCyclesPerThread) {
    options_.threads = 1;
  } else if (options.threads == 0) {
    options_.threads = thread_limit();
  }
}

// A core multiplies two vectors in a cycle, and copies about a quarter of one.
double Context::cycles_to_multiply(double multiply_adds) const {
  return multiply_adds * (is_complex(type_) ? 4 : 1) / real(2 * lane_leaves().lanes);
}

double Context::cycles_to_copy(Index rows, Index cols) const {
  constexpr double kBytesPerCycle = 16;
  return real(rows) * real(cols * size()) / kBytesPerCycle;
}

int Context::threads_for(double cycles) const {
  if (options_.use_all_threads) return threads();
  return static_cast<int>(std::clamp<double>(cycles / kCyclesPerThread, 1, threads()));
}

Poll Context::poll_for(Index rows) const {
  if (cycles_to_copy(rows, kWidestPanelLeaf) < kLongestBandCycles) return {};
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

void Context::copy(const Matrix& from, const Matrix& to, Index rows, Index cols) const {
  constexpr Index kBandLines = 16;
  constexpr Index kTransposedLines = 64;  // few enough for the hardware to follow them all
  if (std::abs(from.row_stride) < std::abs(from.col_stride) && cols > 1 && rows > 1)
    return copy(from.transposed(), to.transposed(), cols, rows);
  const bool transposes = from.type == type_ && to.type == type_ && from.col_stride == size() &&
                          to.row_stride == size() && to.col_stride != size() && is_aligned(from) &&
                          is_aligned(to);
  const auto copy_block = [&](Range lines, Range part) {
    const Index step = transposes && part.size() > kTransposedLines ? kTransposedLines : rows;
    for (Index row = lines.begin; row < lines.end; row += step)
      (transposes ? leaves().transpose : elements().convert)(
          from.at(row, part.begin), to.at(row, part.begin), std::min(step, lines.end - row),
          part.size());
  };
  // A few long lines cannot be shared out, so they are cut into pieces instead.
  const bool cuts_lines = rows <= kBandLines;
  in_bands(cycles_to_copy(rows, cols), cuts_lines ? cols : rows, kBandLines,
           [&](const Context& /*alone*/, Range band) {
             cuts_lines ? copy_block({0, rows}, band) : copy_block(band, {0, cols});
           });
}

void Context::copy_to_panel(const Matrix& from, const Matrix& panel, Index rows, Index cols) const {
  pad_panel(panel, rows, cols);
  copy(from, panel, rows, cols);
}

Context Context::alone(Interrupt& interrupt) const {
  Context result = *this;
  result.options_.threads = 1;
  result.interrupt_ = &interrupt;
  return result;
}

Team Context::team_for(double cycles) const {
  return {.threads = threads_for(cycles),
          .interrupt = *interrupt_,
          .is_brief = !options_.use_all_threads && cycles < kCyclesToWake,
          .adapts_to_load = !options_.use_all_threads};
}

Index Context::band_count(double cycles) const {
  const int team = threads_for(cycles);
  return std::max<Index>(team == 1 ? 1 : kBandsPerThread * team,
                         static_cast<Index>(cycles / kLongestBandCycles));
}

}  // namespace sfc::linalg
