// The accumulators hold each tile's partial result between K blocks and layers. They always have
// the kernel's wide type, so they are C itself if C has that type, and scratch memory otherwise.
//
// With several layers, a tile is reduced in bands of rows, one band for each layer. Thus all
// threads share the reduction, and each already has one of the copies that it adds in its own
// cache.
//
// A kernel writes whole register blocks. So if the other triangle of C must be kept, a tile on the
// diagonal goes through scratch even then, and is added to C after each K block.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstring>
#include <memory>

#include "elements/elements.hpp"
#include "elements/finish.hpp"
#include "operands/sink.hpp"
#include "plan/plan.hpp"
#include "runtime/interrupt.hpp"
#include "runtime/scratch.hpp"
#include "runtime/spin.hpp"

namespace sfc {

// One tile of one layer.
struct Task {
  Index layer;
  Index position;  // within the current segment of the curve
  Range rows;      // in the kernel's lines
  Range cols;
  int thread;
};

class Accumulators {
 public:
  Accumulators(const Product& product, const Plan& plan, Interrupt& interrupt)
      : interrupt_(interrupt),
        product_(product),
        plan_(plan),
        type_(plan.kernel->accumulator_type),
        outlive_task_(plan.k_layers > 1 || plan.k_block_factor > 1),
        row_bytes_((plan.kernel->style == Style::matrix ? plan.kernel->tile_cols : plan.tile_cols) *
                   size_of(type_)),
        tile_bytes_(round_up(plan.tile_rows * row_bytes_, 64)) {}

  void allocate_buffers(Arena& arena, Index tiles, int threads) {
    if (outlive_task_)
      visits_ = arena.allocate_per_layer(round_up(tiles * Index{sizeof(Visits)}, 64));
    if (plan_.accumulates_in_c && plan_.computed == Triangle::both) return;
    if (outlive_task_ && !plan_.accumulates_in_c) {
      kept_ = arena.allocate_per_layer(tiles * tile_bytes_);
    } else {
      own_ = arena.allocate(threads * tile_bytes_);
    }
  }

  // Resets the progress of every tile. No other thread may be running.
  void begin_segment(Index tiles) const {
    for (Index layer = 0; outlive_task_ && layer < plan_.k_layers; ++layer)
      std::uninitialized_value_construct_n(reinterpret_cast<Visits*>(visits_[layer]), tiles);
  }

  // Waits until the task's accumulators hold all earlier K blocks, and points `tile` at them.
  void open(const Task& task, Index k_block, Tile& tile) const {
    const bool first = k_block == 0;
    if (!first) await(task, k_block);
    const Block accumulators = block(task);
    tile.accumulators = accumulators.data;
    tile.accumulator_stride = accumulators.row_stride / size_of(type_);
    tile.rows = accumulators.rows;
    tile.cols = accumulators.cols;
    tile.accumulate = !first && !is_detoured(task);
    tile.conjugate_a = product_.a.conjugate;
    tile.conjugate_b = product_.b.conjugate;
    // Complex lines that a real kernel sees as two have a wider diagonal, which it cannot skip.
    const bool has_lines_of_c = parts_of(product_.c.type) == parts_of(type_);
    if (leaves(plan_.computed, task.rows, task.cols) && has_lines_of_c) {
      const Range diagonals = diagonals_of(plan_.computed);
      const Index shift = task.rows.begin - task.cols.begin;
      tile.diagonals = {diagonals.begin + shift, diagonals.end + shift};
      // The reduction also reads what the kernel skips.
      if (first && !plan_.accumulates_in_c) std::memset(accumulators.data, 0, tile_bytes_);
    }
    if (!plan_.accumulates_in_c || is_detoured(task)) return;
    tile.alpha = product_.alpha.real();
    if (first && product_.beta != 0.0) {
      if (product_.beta != 1.0) elements().scale(accumulators, product_.beta.real(), 0);
      tile.accumulate = true;
    }
  }

  // Lists the accumulators that `open` will give, unless the kernel prefetches them itself.
  void list_prefetches(const Task& task, PrefetchList& ranges) const {
    if (plan_.kernel->style == Style::matrix && outlive_task_)
      ranges.add(block(task).matrix(), task.rows.size(), task.cols.size());
  }

  // Lists the memory of C that is written right after this K block, other than by the kernel.
  void list_result_prefetches(const Task& task, Index k_block, PrefetchList& ranges) const {
    const bool is_last = plan_.k_layers == 1 && k_block == plan_.k_block_factor - 1;
    if (!is_last && !is_detoured(task)) return;
    if (product_.sink != nullptr)
      return product_.sink->list_prefetches(task.rows, task.cols, ranges);
    const bool has_lines_of_c = parts_of(product_.c.type) == parts_of(type_);
    if ((!plan_.accumulates_in_c || is_detoured(task)) && plan_.path == Path::tiled &&
        has_lines_of_c)
      ranges.add(product_.c.at(task.rows.begin, task.cols.begin), task.rows.size(),
                 task.cols.size());
  }

  void leave(const Task& task, Index k_block) const {
    if (is_detoured(task)) {
      Product update = product_;
      if (k_block > 0) update.beta = 1;
      finish(update, task.rows.begin, task.cols.begin, block(task));
    }
    if (outlive_task_) visits(task).store(k_block + 1, std::memory_order_release);
  }

  // Waits for the other layers, then reduces the task's band of its tile and writes it to C. A
  // second call for the same band does nothing.
  void close(const Task& task) const {
    const Task band = band_of(task);
    if (band.rows.size() <= 0) return;
    if (plan_.k_layers > 1) {
      wait_until([&] { return is_complete(task); }, [&] { interrupt_.requested(task.thread); });
      if (!claim_band(task)) return;
    }
    const Index skipped = (band.rows.begin - task.rows.begin) * row_bytes_;
    const auto band_in = [&](Index layer) {
      Block accumulators = block({layer, band.position, band.rows, band.cols, band.thread});
      accumulators.data += skipped;
      return accumulators;
    };
    const Block accumulators = band_in(0);
    if (plan_.accumulates_in_c)
      return finish_in_place(product_, band.rows.begin, band.cols.begin, accumulators);
    // The order is fixed, so that the result does not depend on which layer finished last.
    for (Index layer = 1; layer < plan_.k_layers; ++layer)
      elements().add(accumulators, 1, band_in(layer), 1);
    if (product_.sink != nullptr)
      return product_.sink->take(band.rows.begin, band.cols.begin, accumulators);
    finish(product_, band.rows.begin, band.cols.begin, accumulators);
  }

  // Whether every layer has added all of its K blocks to the task's tile.
  bool is_complete(Task task) const {
    for (task.layer = 0; task.layer < plan_.k_layers; ++task.layer) {
      if (visits(task).load(std::memory_order_acquire) < plan_.k_block_factor) return false;
    }
    return true;
  }

 private:
  // The number of K blocks added to a tile so far, plus one once its band has been claimed.
  using Visits = std::atomic<Index>;

  // A smaller band would not repay the cache lines that its thread must fetch to start. Assumed.
  static constexpr Index kLeastBandBytes = 4096;

  // Bands have an even height, since a complex row may be two rows to the kernel. The layer that
  // gets the first band rotates from tile to tile, in case there are fewer bands than layers.
  Task band_of(Task task) const {
    if (plan_.k_layers == 1) return task;
    const Index height =
        std::max(ceil_div(task.rows.size(), plan_.k_layers), ceil_div(kLeastBandBytes, row_bytes_));
    task.rows = task.rows.block((task.layer + task.position) % plan_.k_layers, round_up(height, 2));
    return task;
  }

  bool claim_band(const Task& task) const {
    return visits(task).exchange(plan_.k_block_factor + 1, std::memory_order_acq_rel) ==
           plan_.k_block_factor;
  }

  Visits& visits(const Task& task) const {
    return reinterpret_cast<Visits*>(visits_[task.layer])[task.position];
  }

  // While it waits, the calling thread keeps checking for Ctrl-C, which ends the awaited task
  // early.
  void await(const Task& task, Index k_blocks) const {
    wait_until([&] { return visits(task).load(std::memory_order_acquire) == k_blocks; },
               [&] { interrupt_.requested(task.thread); });
  }

  // Whether the tile takes the detour through scratch, although the plan accumulates in C.
  bool is_detoured(const Task& task) const {
    return plan_.accumulates_in_c && plan_.other_triangle == OtherTriangle::kept &&
           leaves(plan_.computed, task.rows, task.cols);
  }

  Block block(const Task& task) const {
    if (plan_.accumulates_in_c && !is_detoured(task)) {
      return {product_.c.at(task.rows.begin, task.cols.begin).data, product_.c.row_stride,
              task.rows.size(), task.cols.size(), type_};
    }
    char* accumulators = own_ == nullptr ? kept_[task.layer] + task.position * tile_bytes_
                                         : own_ + task.thread * tile_bytes_;
    return {accumulators, row_bytes_, task.rows.size(), task.cols.size(), type_};
  }

  Interrupt& interrupt_;
  const Product& product_;
  const Plan& plan_;
  Type type_;
  bool outlive_task_;
  Index row_bytes_;
  Index tile_bytes_;
  LayerBuffers visits_;
  LayerBuffers kept_;
  char* own_ = nullptr;
};

}  // namespace sfc
