#include "run/driver.hpp"

#include <algorithm>
#include <span>

#include "elements/finish.hpp"
#include "operands/accumulators.hpp"
#include "operands/panels.hpp"

namespace sfc {
namespace {

// The most tiles in a segment, which bounds the memory for the curve.
constexpr Index kLongestSegment = Index{1} << 16;

// A deep K block checks for Ctrl-C after this many kernel calls.
constexpr Index kCallsPerCheck = 16;

// How many rows ahead the kernel prefetches a B that it reads in place. Assumed.
constexpr Index kRowsAhead = 32;

class Driver {
 public:
  Driver(const Product& product, const Plan& plan, const Team& team, Workspace& workspace,
         PrefetchRanges next = {})
      : nodes_(std::max<Index>(std::ssize(plan.nodes), 1)),
        plan_(plan),
        team_(team),
        scratch_(workspace.scratch),
        segment_(workspace.segment),
        a_(Operand::left(product), plan.kernel->a, plan.a_packing, plan.tile_rows, plan),
        b_(Operand::right(product), plan.kernel->b, plan.b_packing, plan.tile_cols, plan),
        accumulators_(product, plan, team.interrupt),
        grid_{a_.band_count(), b_.band_count()},
        next_(next) {}

  void run() {
    for_each_segment([&](Index bytes) {
      place_buffers(bytes);
      run_segment();
    });
  }

  void reserve() {
    for_each_segment([&](Index bytes) { place_buffers(bytes); });
  }

  std::vector<ScheduledTile> schedule() {
    std::vector<ScheduledTile> result;
    Index segment = 0;
    for_each_segment([&](Index /*bytes*/) {
      const auto tiles = static_cast<Index>(segment_.size());
      for (int thread = 0; thread < team_.threads; ++thread) {
        const Range share =
            initial_share(plan_.k_layers * tiles, thread, team_.threads, plan_.topology);
        for (Index i = share.begin; i < share.end; ++i)
          result.push_back({segment, thread, i / tiles, segment_[i % tiles]});
      }
      ++segment;
    });
    return result;
  }

 private:
  // Runs one round of tasks for each K block, and a last round for what is left of the reduction. A
  // task waits only for the packed panels and the accumulators that it needs.
  void run_segment() {
    const auto tiles = static_cast<Index>(segment_.size());
    const Index layers = plan_.k_layers;
    const Index k_blocks = plan_.k_block_factor;
    Team team = team_;
    team.leave = plan_.kernel->leave;
    a_.begin_segment(segment_, &Cell::row);
    b_.begin_segment(segment_, &Cell::col);
    accumulators_.begin_segment(tiles);
    const auto run_task = [&](Index round, Index i, int thread) {
      const Task task = task_at(i / tiles, i % tiles, thread);
      if (round == k_blocks) return accumulators_.close(task);
      multiply(task, round);
      if (round < k_blocks - 1) return;
      if (layers == 1) return accumulators_.close(task);
      // The other layers have usually finished the previous tile by now, and our copy of it is
      // still in cache, so this is the cheapest time to reduce it.
      const Task before = task_at(task.layer, std::max<Index>(task.position - 1, 0), thread);
      if (accumulators_.is_complete(before)) accumulators_.close(before);
    };
    parallel_rounds(team, k_blocks + (layers > 1 ? 1 : 0), layers * tiles, run_task);
  }

  void multiply(const Task& task, Index index) {
    const Cell cell = segment_[task.position];
    const KBlock k_block{task.layer, index, plan_.k_block(task.layer, index)};
    Tile tile;
    PrefetchList list;
    plan_.describe_product(tile);
    accumulators_.open(task, index, tile);
    for (Index begin = k_block.depth.begin, calls = 1; begin < k_block.depth.end;
         begin += plan_.kc, ++calls) {
      const Range slice{begin, std::min(begin + plan_.kc, k_block.depth.end)};
      tile.a = a_.get(cell.row, k_block, slice, task.thread);
      tile.b = b_.get(cell.col, k_block, slice, task.thread);
      plan_.set_depth(tile, slice.size());
      if (plan_.depth > plan_.kc) tile.b_prefetch_bytes = b_prefetch_bytes(tile);
      if (plan_.streams == 0) tile.prefetch = prefetch_ranges(task, k_block, slice, list);
      plan_.kernel->multiply(tile);
      tile.accumulate = true;
      if (calls % kCallsPerCheck == 0 && team_.interrupt.requested(task.thread)) break;
    }
    a_.release(cell.row, k_block);
    b_.release(cell.col, k_block);
    accumulators_.leave(task, index);
  }

  // How far ahead in B the kernel prefetches, in bytes.
  Index b_prefetch_bytes(const Tile& tile) const {
    return std::min(tile.depth, kRowsAhead) * tile.b.depth_stride * size_of(plan_.kernel->b.type);
  }

  // Lists what this thread will read after the current kernel call. The next KC slice changes both
  // operands, while a step along the curve keeps one and changes the other.
  PrefetchRanges prefetch_ranges(const Task& task, const KBlock& k_block, Range slice,
                                 PrefetchList& list) const {
    const Cell cell = segment_[task.position];
    const bool goes_deeper = slice.end < k_block.depth.end;
    const Index begin = goes_deeper ? slice.end : k_block.depth.begin;
    const Range depth{begin, std::min(begin + plan_.kc, k_block.depth.end)};
    list.clear();
    if (goes_deeper) {
      b_.list_prefetches(cell.col, k_block, depth, task.thread, list);
      a_.list_prefetches(cell.row, k_block, depth, task.thread, list);
      return list.ranges();
    }
    accumulators_.list_result_prefetches(task, k_block.index, list);
    if (task.position + 1 < std::ssize(segment_)) {
      const Cell step = segment_[task.position + 1];
      accumulators_.list_prefetches(task_at(task.layer, task.position + 1, task.thread), list);
      list.add(step.col != cell.col
                   ? b_.list_prefetches(step.col, k_block, depth, task.thread, list)
                   : a_.list_prefetches(step.row, k_block, depth, task.thread, list));
    } else if (k_block.index + 1 == plan_.k_block_factor) {
      for (const PrefetchRange& range : std::span(next_.ranges, next_.count)) list.add(range);
    }
    return list.ranges();
  }

  Task task_at(Index layer, Index position, int thread) const {
    return {layer, position, a_.lines(segment_[position].row), b_.lines(segment_[position].col),
            thread};
  }

  // Cuts the curve into segments whose scratch fits the limit; usually one covers it all. For each,
  // it fills `segment_` and calls `visit` with the bytes to reserve on each NUMA node.
  template <class Visit>
  void for_each_segment(const Visit& visit) {
    const Index tiles = grid_.row * grid_.col;
    const Index limit = plan_.scratch_limit / nodes_;
    Index length = std::min(tiles, kLongestSegment);
    for (Index begin = 0; begin < tiles;) {
      const Range positions{begin, std::min(begin + length, tiles)};
      trace(positions);
      const Index bytes = allocate_buffers(Arena(plan_.k_layers / nodes_));
      if (bytes > limit && length > 1) {
        length = ceil_div(length, 2);
        continue;
      }
      // If more segments follow, reserve the whole limit now, so that a failure to allocate leaves
      // C untouched. Do the same on several nodes, so that their regions stay in place between
      // products.
      if (!segment_.empty()) visit(length < tiles || nodes_ > 1 ? std::max(bytes, limit) : bytes);
      begin = positions.end;
    }
  }

  void place_buffers(Index bytes) {
    const Index region = nodes_ > 1 ? round_up(bytes, kHugePage) : bytes;
    char* base = scratch_.reserve(nodes_ * region);
    if (nodes_ > 1) scratch_.spread(plan_.nodes, region);
    allocate_buffers(Arena(plan_.k_layers / nodes_, base, region));
  }

  void trace(Range positions) {
    (plan_.row_order ? trace_rows : trace_curve)(grid_.row, grid_.col, positions, segment_);
    if (plan_.computed == Triangle::both) return;
    std::erase_if(segment_, [&](Cell cell) {
      return !touches(plan_.computed, a_.lines(cell.row), b_.lines(cell.col));
    });
  }

  // Lays out the segment's buffers in the arena, and returns their total size.
  Index allocate_buffers(Arena arena) {
    if (segment_.empty()) return 0;
    Range rows{grid_.row, 0};
    Range cols{grid_.col, 0};
    for (const Cell cell : segment_) {
      rows = {std::min(rows.begin, cell.row), std::max(rows.end, cell.row + 1)};
      cols = {std::min(cols.begin, cell.col), std::max(cols.end, cell.col + 1)};
    }
    a_.allocate_buffers(arena, rows, team_.threads);
    b_.allocate_buffers(arena, cols, team_.threads);
    accumulators_.allocate_buffers(arena, static_cast<Index>(segment_.size()), team_.threads);
    return arena.used();
  }

  Index nodes_;
  const Plan& plan_;
  const Team& team_;
  Scratch& scratch_;
  std::vector<Cell>& segment_;
  Panels a_;
  Panels b_;
  Accumulators accumulators_;
  Cell grid_;
  PrefetchRanges next_;
};

}  // namespace

void run_product(const Product& product, const Plan& plan, const Team& team, Workspace& workspace,
                 PrefetchRanges next) {
  Driver(product, plan, team, workspace, next).run();
  if (plan.other_triangle != OtherTriangle::mirrored) return;
  parallel_for(team, ceil_div(product.m, kMirrorBand), [&](Index band, int /*thread*/) {
    mirror(product.c, Range{0, product.m}.block(band, kMirrorBand));
  });
}

void reserve_workspace(const Product& product, const Plan& plan, Workspace& workspace) {
  Interrupt never;
  Driver(product, plan, {1, never}, workspace).reserve();
}

std::vector<ScheduledTile> schedule_of(const Product& product, const Plan& plan) {
  Interrupt never;
  Workspace workspace;
  return Driver(product, plan, {plan.threads, never}, workspace).schedule();
}

}  // namespace sfc
