// Serves one operand to the kernel, tile by tile, packed as the plan says.
//
// Shared panels are packed on first use rather than in a phase of their own: that saves a barrier,
// and leaves each in the cache of a thread that needs it.
#pragma once

#include <atomic>
#include <new>

#include "operands/operand.hpp"
#include "plan/plan.hpp"
#include "runtime/scratch.hpp"

namespace sfc {

struct LayerPanel {
  Index layer;
  Index index;
  Range depth;
};

class Panels {
 public:
  // A block is the `block_lines` lines that one tile needs.
  Panels(const Operand& operand, const Layout& layout, Packing packing, Index block_lines,
         const Plan& plan)
      : source_(operand, layout),
        layout_(layout),
        packing_(packing),
        block_lines_(block_lines),
        plan_(plan) {}

  Index block_count() const { return ceil_div(source_.lines(), block_lines_); }
  Range lines(Index block) const { return Range{0, source_.lines()}.block(block, block_lines_); }

  // Allocates the buffers for the given blocks.
  void allocate_buffers(Arena& arena, Range blocks, int threads);

  // Marks all shared panels as not yet packed, and counts the tiles that use each block. No other
  // thread may be running.
  template <class Cells, class Block>
  void begin_segment(const Cells& cells, Block block_of) {
    if (packing_ != Packing::shared) return;
    for_each_progress([](Progress& state, Index /*block*/) { new (&state) Progress; });
    for (const auto& cell : cells) ++progress(cell.*block_of, 0, 0).users;
    for_each_progress(
        [&](Progress& state, Index block) { state.users = progress(block, 0, 0).users; });
  }

  // Returns the block over `slice`, a range of at most KC within the panel, packing it if need be.
  Panel get(Index block, const LayerPanel& panel, Range slice, int thread);

  // Each tile calls this when it is done with a panel, so that a later panel can reuse the buffer.
  void release(Index block, const LayerPanel& panel);

  // Lists the memory that `get` will read for that slice: the packed panel if it is ready, and
  // otherwise the operand. In the second case it returns the buffer that will be packed into.
  PrefetchRange list_prefetches(Index block, const LayerPanel& panel, Range slice,
                                PrefetchList& ranges) const;

 private:
  // The state of one shared buffer. The counts run on over all the panels that it holds in turn.
  struct Progress {
    alignas(64) std::atomic<Index> panels_packed{0};
    std::atomic<Index> pieces_claimed{0};
    std::atomic<Index> pieces_packed{0};
    Index users = 0;  // the number of tiles that read each panel
    alignas(64) std::atomic<Index> releases{0};
  };

  template <class Visit>
  void for_each_progress(const Visit& visit) {
    for (Index layer = 0; layer < plan_.k_layers; ++layer) {
      for (Index block = blocks_.begin; block < blocks_.end; ++block) {
        for (Index slot = 0; slot < slots(); ++slot) visit(progress(block, layer, slot), block);
      }
    }
  }

  Index slots() const { return Index{1} << slot_bits_; }
  Index turn_of(const LayerPanel& panel) const { return panel.index >> slot_bits_; }
  Index place_of(Index block, Index panel) const {
    return (block - blocks_.begin) * slots() + (panel & (slots() - 1));
  }
  MicroPanels own_buffer(int thread) const {
    return {own_ + thread * buffer_bytes_, layout_, buffer_depth_};
  }
  MicroPanels shared_buffer(Index block, const LayerPanel& panel) const {
    return {shared_[panel.layer] + place_of(block, panel.index) * buffer_bytes_, layout_,
            buffer_depth_};
  }
  Progress& progress(Index block, Index layer, Index panel) const {
    return reinterpret_cast<Progress*>(progress_[layer])[place_of(block, panel)];
  }
  void pack_shared(Range lines, const LayerPanel& panel, const MicroPanels& to,
                   Progress& progress) const;

  SourceForKernel source_;
  const Layout& layout_;
  Packing packing_;
  Index block_lines_;
  const Plan& plan_;

  Range blocks_;
  int slot_bits_ = 0;  // log2 of the number of buffers for each block, which is 1 or 2
  Index buffer_depth_ = 0;
  Index buffer_bytes_ = 0;
  char* own_ = nullptr;
  LayerBuffers shared_;
  LayerBuffers progress_;
};

}  // namespace sfc
