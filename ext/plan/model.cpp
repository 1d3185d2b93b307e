#include "plan/model.hpp"

#include <algorithm>
#include <cmath>

namespace sfc {
namespace {

constexpr double kSecondsPerProduct = 0.3e-6;
constexpr double kSecondsPerCall = 30e-9;

// What a panel on another NUMA node adds: to the time of each byte, and through latency to that
// of the arithmetic. Both are assumed, not measured.
constexpr double kRemoteBytePenalty = 1;
constexpr double kRemoteFlopPenalty = 0.2;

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
        threads_(plan.splits_batch ? 1 : plan.threads),
        grid_rows_(plan.grid_rows()),
        grid_cols_(plan.grid_cols()),
        tile_rows_(real(round_up(plan.rows, kernel_.style == Style::matrix ? kernel_.a.width : 1)) /
                   real(grid_rows_)),
        tile_cols_(real(round_up(plan.cols, ceil_div(kernel_.b.width, 2))) / real(grid_cols_)),
        depth_(real(shape.k) / real(plan.k_layers * plan.k_block_factor)),
        share_(plan.symmetric ? 0.5 + 0.5 / real(grid_rows_) : 1) {
    const double inputs = real(shape.k) * (real(shape.m * size_of(shape.a.type)) +
                                           real(shape.n * size_of(shape.b.type)));
    const double footprint =
        real(shape.batch) * (inputs + real(shape.m) * real(shape.n * size_of(shape.c_type)));
    // Other programs and our own scratch take part of the shared cache.
    const double cached = std::min(1.0, real(cpu.l3) / 2 / footprint);
    source_beta_ =
        cached * rates_.seconds_per_cache_byte + (1 - cached) * rates_.seconds_per_memory_byte;
    const auto nodes = static_cast<double>(spanned_nodes(threads_, cpu));
    const double remote_share = plan.nodes.size() > 1 ? 0 : 1 - 1 / nodes;
    panel_beta_ = rates_.seconds_per_cache_byte * (1 + remote_share * kRemoteBytePenalty);
    gamma_ = real(flops_in_multiply_add(kernel_)) / 2 * rates_.seconds_per_flop *
             (1 + remote_share * kRemoteFlopPenalty);
  }

  Prediction prediction() const {
    const Cost thread = real(plan_.k_block_factor) * one_panel() +
                        (1 / real(threads_)) * (packing() + share_ * sums());
    return {kSecondsPerProduct + thread.seconds + (threads_ == 1 ? 0 : rates_.seconds_per_barrier),
            real(threads_) * thread.bytes};
  }

 private:
  // The busiest thread's tiles form a patch. The curve finds a good one; the model takes the best.
  Cost one_panel() const {
    const double tasks = std::ceil(share_ * real(grid_rows_) * real(grid_cols_) *
                                   real(plan_.k_layers) / real(threads_));
    const Index team = ceil_div(threads_, plan_.k_layers);
    Cost best{INFINITY, 0};
    for (Index down = 1; down <= team; ++down) {
      const double rows = std::max(1.0, real(grid_rows_) / real(down));
      const double cols = std::max(1.0, real(grid_cols_) * real(down) / real(team));
      const Cost cost = tasks * average_call(rows, cols);
      if (cost.seconds < best.seconds || (cost.seconds == best.seconds && cost.bytes < best.bytes))
        best = cost;
      if (down >= grid_rows_) break;
    }
    return best;
  }

  // Of a patch's calls, the first fetches both panels, one for each further row or column fetches
  // one, and the rest none. A patch whose panels exceed L2 acts as several smaller ones.
  Cost average_call(double rows, double cols) const {
    const Cost a = fetch(tile_rows_ * depth_ * real(size_of(kernel_.a.type)), plan_.a_packing);
    const Cost b = fetch(tile_cols_ * depth_ * real(size_of(kernel_.b.type)), plan_.b_packing);
    const double side = std::max(1.0, real(cpu_.l2) / std::max(1.0, a.bytes + b.bytes));
    if (std::min(rows, cols) > 1) {
      rows = std::min(rows, side);
      cols = std::min(cols, side);
    }
    const double arithmetic = 2 * tile_rows_ * tile_cols_ * depth_ * gamma_ +
                              kSecondsPerCall * std::ceil(depth_ / real(plan_.chunk_depth));
    const auto call = [&](Cost fetched) {
      return Cost{std::max(arithmetic, fetched.seconds), fetched.bytes};
    };
    return (1 / (rows * cols)) * (call(a + b) + (rows - 1) * call(a) + (cols - 1) * call(b) +
                                  (rows - 1) * (cols - 1) * call({}));
  }

  Cost fetch(double bytes, Packing packing) const {
    if (packing == Packing::per_thread) return {};  // still in cache from packing
    return {bytes * (packing == Packing::shared ? panel_beta_ : source_beta_), bytes};
  }

  Cost packing() const {
    const auto operand = [&](Index lines, const Storage& storage, const Layout& layout,
                             Packing packing, Index uses) {
      if (packing == Packing::none) return Cost{};
      const double elements =
          real(lines) * real(shape_.k) * (packing == Packing::per_thread ? real(uses) : 1);
      const double read =
          elements * real(size_of(storage.type) / lines_in(storage.type, layout.type));
      const double written = elements * real(size_of(layout.type));
      // A buffer that other cores read is taken from their caches, and handed to them again.
      const bool changes_hands = packing == Packing::shared && threads_ > plan_.k_layers;
      return Cost{std::max(read * source_beta_, written * rates_.seconds_per_packed_byte) +
                      (changes_hands ? 2 * written * rates_.seconds_per_cache_byte : 0),
                  packing == Packing::shared ? read + written : read};
    };
    return operand(plan_.rows, shape_.a, kernel_.a, plan_.a_packing, grid_cols_) +
           operand(plan_.cols, shape_.b, kernel_.b, plan_.b_packing, grid_rows_);
  }

  // C is written once. Sums that outgrow L2 go out and come back for each further panel, and
  // each layer's are written and read once more for the reduction.
  Cost sums() const {
    const double c_bytes = real(shape_.m) * real(shape_.n * size_of(shape_.c_type));
    const double copy = real(plan_.rows) * real(plan_.cols * size_of(kernel_.sum_type));
    const double copies = copy * real(plan_.k_layers);
    const double beta =
        copies > real(cpu_.l3) / 2 ? rates_.seconds_per_memory_byte : rates_.seconds_per_cache_byte;
    const double between_panels = copies / real(threads_) > real(cpu_.l2) / 2
                                      ? 2 * copies * real(plan_.k_block_factor - 1)
                                      : 0;
    const double reduction = plan_.k_layers > 1 ? 2 * copies : 0;
    // Kernels prefetch their sums, which hides most of the traffic between panels.
    return Cost{c_bytes * source_beta_, c_bytes} + Cost{between_panels * beta / 8, between_panels} +
           Cost{reduction * beta, reduction} +
           Cost{plan_.sums_in_c ? 0 : copy * rates_.seconds_per_packed_byte / 2, 0};
  }

  const Shape& shape_;
  const Plan& plan_;
  const Kernel& kernel_;
  const Rates& rates_;
  const Cpu& cpu_;
  int threads_;
  Index grid_rows_;
  Index grid_cols_;
  double tile_rows_;  // on average, with padding
  double tile_cols_;
  double depth_;
  double share_;  // of the tiles that are computed
  double gamma_ = 0;
  double source_beta_ = 0;
  double panel_beta_ = 0;
};

}  // namespace

// In cycles of a 3 GHz core, unless the clock is known. The figures for few threads are Skylake's;
// many threads share what a socket's memory and cache deliver.
Rates estimate_rates(const Kernel& kernel, int threads, const Cpu& cpu) {
  const double cycle = 1 / (cpu.is_described() ? cpu.hertz : kNominalHertz);
  const double memory_bytes = cpu.is_described() ? cpu.memory_bytes_per_second * cycle : 80;
  const double threads_per_node =
      real(threads) / real(std::max<Index>(std::ssize(cpu.topology.nodes), 1));
  return {cycle * cpu.topology.threads_on_a_core(threads) / (0.97 * kernel.flops_per_cycle),
          cycle / std::clamp(400 / threads_per_node, 4.0, 6.0),
          cycle / std::min(memory_bytes / threads_per_node, 3.5), cycle / 4,
          cycle * (9000 + 600 * std::log2(threads))};
}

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
