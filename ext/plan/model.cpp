#include "plan/model.hpp"

#include <algorithm>
#include <cmath>

namespace sfc {
namespace {

// The fixed costs of a product and of a kernel call. Assumed.
constexpr double kSecondsPerProduct = 0.3e-6;
constexpr double kSecondsPerCall = 30e-9;

// A panel on another NUMA node takes longer to read, and its latency slows the arithmetic. These
// are the added fractions of each time. Both are assumed, not measured.
constexpr double kRemoteBytePenalty = 1;
constexpr double kRemoteFlopPenalty = 0.2;

// A panel up to this fraction of L3 stays there while a row or column of tiles reads it. Zen 3.
constexpr double kShareOfL3Kept = 1.0 / 8;

// Time, and the bytes that enter or leave a core's L2 in it.
struct Cost {
  double seconds = 0;
  double bytes = 0;

  friend Cost operator+(Cost x, Cost y) { return {x.seconds + y.seconds, x.bytes + y.bytes}; }
  friend Cost operator*(double count, Cost x) { return {count * x.seconds, count * x.bytes}; }
};

class Model {
 public:
  Model(const Shape& shape, const Plan& plan, const Cpu& cpu)
      : shape_(shape),
        plan_(plan),
        kernel_(*plan.kernel),
        rates_(plan.rates),
        cpu_(cpu),
        is_engine_(kernel_.style == Style::matrix),
        threads_(plan.splits_batch ? 1 : plan.threads),
        grid_rows_(plan.grid_rows()),
        grid_cols_(plan.grid_cols()),
        tile_rows_(real(round_up(plan.rows, is_engine_ ? kernel_.mr() : 1)) / real(grid_rows_)),
        tile_cols_(real(round_up(plan.cols, ceil_div(kernel_.nr(), 2))) / real(grid_cols_)),
        depth_(real(shape.k) / real(plan.k_layers * plan.k_block_factor)),
        share_(plan.computed != Triangle::both ? 0.5 + 0.5 / real(grid_rows_) : 1),
        copy_bytes_(share_ * real(plan.rows) *
                    real(plan.cols * size_of(kernel_.accumulator_type))) {
    const double inputs = real(shape.k) * (real(shape.m * size_of(shape.a.type)) +
                                           real(shape.n * size_of(shape.b.type)));
    const double footprint =
        real(shape.batch) * (inputs + real(shape.m) * real(shape.n * size_of(shape.c_type)));
    // Half of L3 is left for other programs and for our own scratch.
    const double cached = std::min(1.0, real(cpu.l3) / 2 / footprint);
    source_beta_ =
        cached * rates_.seconds_per_cache_byte + (1 - cached) * rates_.seconds_per_memory_byte;
    const auto nodes = static_cast<double>(spanned_nodes(threads_, cpu));
    const double remote_share = plan.nodes.size() > 1 ? 0 : 1 - 1 / nodes;
    panel_beta_ = rates_.seconds_per_cache_byte * (1 + remote_share * kRemoteBytePenalty);
    gamma_ = real(flops_in_multiply_add(kernel_)) / 2 * rates_.seconds_per_flop *
             (1 + remote_share * kRemoteFlopPenalty);
    const bool keeps_copies = !plan.accumulates_in_c && plan.k_layers * plan.k_block_factor > 1;
    const double copies = keeps_copies ? copy_bytes_ * real(plan.k_layers) : 0;
    while (copies / real(passes_) > real(plan.scratch_limit) && passes_ < grid_rows_ * grid_cols_)
      passes_ *= 2;
    copy_beta_ = copies / real(passes_) > real(cpu.l3) / 2 ? rates_.seconds_per_memory_byte
                                                           : rates_.seconds_per_cache_byte;
  }

  Prediction prediction() const {
    const Patch patch = best_patch();
    // The number of tiles that the busiest thread computes, times the number of K blocks.
    const double visits =
        real(plan_.k_block_factor) * std::ceil(share_ * real(grid_rows_) * real(grid_cols_) *
                                               real(plan_.k_layers) / real(threads_));
    const double per_thread = 1 / real(threads_);
    // Kernels prefetch, so this traffic only adds time where it takes longer than the arithmetic.
    const Cost traffic = visits * panel_traffic(patch) + per_thread * spilled_accumulators();
    const Cost serial = per_thread * (packing() + finishing());
    return {kSecondsPerProduct + std::max(visits * tile_seconds(patch), traffic.seconds) +
                serial.seconds + (threads_ == 1 ? 0 : real(passes_) * rates_.seconds_per_barrier),
            real(threads_) * (traffic.bytes + serial.bytes), passes_};
  }

 private:
  // The rectangle of C that one thread computes in one pass.
  struct Patch {
    double rows;  // in tiles
    double cols;
  };

  // The curve gives compact patches, so the model assumes the rectangle with the smallest panels.
  Patch best_patch() const {
    const Index patches = ceil_div(threads_, plan_.k_layers) * passes_;
    const auto bytes = [&](Patch p) { return p.rows * a_panel().bytes + p.cols * b_panel().bytes; };
    Patch best{real(grid_rows_), real(grid_cols_)};
    for (Index down = 1; down <= std::min(patches, grid_rows_); ++down) {
      const Patch patch{real(grid_rows_) / real(down),
                        std::max(1.0, real(grid_cols_) * real(down) / real(patches))};
      if (bytes(patch) <= bytes(best)) best = patch;
    }
    return best;
  }

  // The paper's formula: the average time of one tile for one K block. Of the kernel calls in a
  // patch, the first fetches both operands, the first in each further row or column fetches one,
  // and the others fetch nothing. A matrix engine's call covers one register block, and is too
  // short to hide a fetch. A vector kernel spreads its fetches over the whole tile.
  double tile_seconds(Patch patch) const {
    const double blocks_down = is_engine_ ? std::max(1.0, tile_rows_ / real(kernel_.mr())) : 1;
    const double blocks_across = is_engine_ ? std::max(1.0, tile_cols_ / real(kernel_.nr())) : 1;
    const double arithmetic = (2 * tile_rows_ * tile_cols_ * depth_ * gamma_ +
                               kSecondsPerCall * std::ceil(depth_ / real(plan_.kc))) /
                              (blocks_down * blocks_across);
    const double a = a_panel().seconds / blocks_down;
    const double b = b_panel().seconds / blocks_across;
    const double more_rows = patch.rows * blocks_down - 1;
    const double more_cols = patch.cols * blocks_across - 1;
    return (std::max(arithmetic, a + b) + more_rows * std::max(arithmetic, a) +
            more_cols * std::max(arithmetic, b) + more_rows * more_cols * arithmetic) /
           (patch.rows * patch.cols);
  }

  // What one tile fetches for one K block, on average. A patch whose panels exceed L2 behaves like
  // several smaller ones. A single row or column of tiles only needs their common panel to stay in
  // cache.
  Cost panel_traffic(Patch patch) const {
    const double side =
        std::max(1.0, real(cpu_.l2) / std::max(1.0, a_panel().bytes + b_panel().bytes));
    const Cost common = patch.cols > 1 ? a_panel() : b_panel();
    if (std::min(patch.rows, patch.cols) > 1 || common.bytes > kShareOfL3Kept * real(cpu_.l3))
      patch = {std::min(patch.rows, side), std::min(patch.cols, side)};
    return (1 / patch.cols) * a_panel() + (1 / patch.rows) * b_panel();
  }

  Cost a_panel() const {
    return fetch(tile_rows_ * depth_ * real(size_of(kernel_.a.type)), plan_.a_packing);
  }
  Cost b_panel() const {
    return fetch(tile_cols_ * depth_ * real(size_of(kernel_.b.type)), plan_.b_packing);
  }

  Cost fetch(double bytes, Packing packing) const {
    if (packing == Packing::per_thread || packing == Packing::replicated)
      return {};  // still in cache from packing
    return {bytes * (packing == Packing::shared ? panel_beta_ : source_beta_), bytes};
  }

  Cost packing() const {
    const auto operand = [&](Index lines, const Storage& storage, const Layout& layout,
                             Packing packing, Index uses) {
      if (packing == Packing::none) return Cost{};
      // About this many threads' patches lie side by side, and so need the same panel.
      const double sharers = std::min(real(uses), std::sqrt(real(threads_) / real(plan_.k_layers)));
      const double copies = packing == Packing::per_thread   ? real(uses)
                            : packing == Packing::replicated ? std::max(sharers, 1.0)
                                                             : 1;
      const double elements = real(lines) * real(shape_.k) * copies;
      const double read =
          elements * real(size_of(storage.type) / lines_in(storage.type, layout.type));
      const double written = elements * real(size_of(layout.type));
      // Writing a shared buffer takes its cache lines from the cores that read it last, and they
      // then fetch it again. For a matrix engine, `tile_seconds` has already counted that.
      const bool changes_hands =
          packing == Packing::shared && threads_ > plan_.k_layers && !is_engine_;
      return Cost{std::max(read * source_beta_, written * rates_.seconds_per_packed_byte) +
                      (changes_hands ? 2 * written * rates_.seconds_per_cache_byte : 0),
                  packing == Packing::shared ? read + written : read};
    };
    // Each pass packs only the rows and columns that its own region of C needs.
    return std::sqrt(real(passes_)) *
           (operand(plan_.rows, shape_.a, kernel_.a, plan_.a_packing, grid_cols_) +
            operand(plan_.cols, shape_.b, kernel_.b, plan_.b_packing, grid_rows_));
  }

  // Accumulators that do not fit in L2 are written out after each K block, and read for the next.
  Cost spilled_accumulators() const {
    const double copies = copy_bytes_ * real(plan_.k_layers);
    if (copies / real(threads_ * passes_) <= real(cpu_.l2) / 2) return {};
    const double bytes = 2 * copies * real(plan_.k_block_factor - 1) + copies - copy_bytes_;
    return {bytes * copy_beta_, bytes};
  }

  // The cost of reducing the layers and writing C. The thread that reduces a band holds one layer's
  // copy of it and fetches the others. That is all that a matrix engine pays, since the driver
  // prefetches its copies before they are written. With a vector kernel, each copy costs a write
  // and a read, as measured on Zen 3.
  Cost finishing() const {
    const Index layers = plan_.k_layers;
    const double reduction =
        copy_bytes_ * real(is_engine_ || layers == 1 ? layers - 1 : 2 * layers);
    const double c_bytes = share_ * real(shape_.m) * real(shape_.n * size_of(shape_.c_type));
    const double converting =
        plan_.accumulates_in_c ? 0 : copy_bytes_ * rates_.seconds_per_packed_byte / 2;
    return {reduction * copy_beta_ + c_bytes * source_beta_ + converting, reduction + c_bytes};
  }

  const Shape& shape_;
  const Plan& plan_;
  const Kernel& kernel_;
  const Rates& rates_;
  const Cpu& cpu_;
  bool is_engine_;  // whether the kernel has `Style::matrix`
  int threads_;
  Index grid_rows_;
  Index grid_cols_;
  double tile_rows_;  // on average, with padding
  double tile_cols_;
  double depth_;
  double share_;       // the fraction of the tiles that are computed
  double copy_bytes_;  // the size of one layer's accumulators
  Index passes_ = 1;
  double gamma_ = 0;
  double source_beta_ = 0;
  double panel_beta_ = 0;
  double copy_beta_ = 0;
};

}  // namespace

int spanned_nodes(int threads, const Cpu& cpu) {
  const std::vector<Node>& nodes = cpu.topology.nodes;
  const auto count = static_cast<int>(nodes.size());
  const auto is_like_first = [&](const Node& node) {
    return node.cpus.size() == nodes.front().cpus.size();
  };
  const bool spans = count > 1 && threads % count == 0 && threads > std::ssize(nodes.front().cpus);
  return spans && std::ranges::all_of(nodes, is_like_first) ? count : 1;
}

Prediction predict(const Shape& shape, const Plan& plan, const Cpu& cpu) {
  return Model(shape, plan, cpu).prediction();
}

}  // namespace sfc
