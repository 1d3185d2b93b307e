// Serves one operand to the kernel, tile by tile, packed as the plan says.
//
// Shared panels are packed on first use rather than in a phase of their own: that saves a barrier,
// and leaves each in the cache of a thread that needs it. A small operand is not shared at all,
// because handing a cache line from one core to another takes longer than packing it again.
#pragma once

#include <atomic>
#include <cstring>
#include <new>

#include "operands/operand.hpp"
#include "plan/plan.hpp"
#include "runtime/scratch.hpp"

namespace sfc {

// One K block of one layer.
struct KBlock {
  Index layer;
  Index index;
  Range depth;
};

class Panels {
 public:
  // A band is the `band_lines` lines that one tile needs.
  Panels(const Operand& operand, const Layout& layout, Packing packing, Index band_lines,
         const Plan& plan)
      : source_(operand, layout),
        layout_(layout),
        packing_(packing),
        band_lines_(band_lines),
        plan_(plan) {}

  Index band_count() const { return ceil_div(source_.lines(), band_lines_); }
  Range lines(Index band) const { return Range{0, source_.lines()}.block(band, band_lines_); }

  // Allocates the buffers for the given bands.
  void allocate_buffers(Arena& arena, Range bands, int threads);

  // Marks all panels as not yet packed, and counts the tiles that use each shared one. No other
  // thread may be running.
  template <class Cells, class Band>
  void begin_segment(const Cells& cells, Band band_of) {
    if (packing_ == Packing::replicated) std::memset(held_, -1, threads_ * held_bytes());
    if (packing_ != Packing::shared) return;
    for_each_progress([](Progress& state, Index /*band*/) { new (&state) Progress; });
    for (const auto& cell : cells) ++progress(cell.*band_of, 0, 0).users;
    for_each_progress(
        [&](Progress& state, Index band) { state.users = progress(band, 0, 0).users; });
  }

  // Returns the band over `slice`, a range of at most KC within the K block, packing it if need be.
  Panel get(Index band, const KBlock& k_block, Range slice, int thread);

  // Each tile calls this when it is done with a panel, so that a later panel can reuse the buffer.
  void release(Index band, const KBlock& k_block);

  // Lists the memory that `get` will read for that slice: the packed panel if it is ready, and
  // otherwise the operand. In the second case it returns the buffer that will be packed into.
  PrefetchRange list_prefetches(Index band, const KBlock& k_block, Range slice, int thread,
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
      for (Index band = bands_.begin; band < bands_.end; ++band) {
        for (Index slot = 0; slot < slots(); ++slot) visit(progress(band, layer, slot), band);
      }
    }
  }

  Index slots() const { return Index{1} << slot_bits_; }
  Index turn_of(const KBlock& k_block) const { return k_block.index >> slot_bits_; }
  Index place_of(Index band, Index k_block) const {
    return (band - bands_.begin) * slots() + (k_block & (slots() - 1));
  }
  MicroPanels own_buffer(Index index) const {
    return {own_ + index * buffer_bytes_, layout_, buffer_depth_};
  }
  // The buffer of a replicated or a shared panel.
  MicroPanels kept_buffer(Index band, const KBlock& k_block, int thread) const {
    if (packing_ == Packing::replicated)
      return own_buffer(thread * bands_.size() + band - bands_.begin);
    return {shared_[k_block.layer] + place_of(band, k_block.index) * buffer_bytes_, layout_,
            buffer_depth_};
  }
  Progress& progress(Index band, Index layer, Index k_block) const {
    return reinterpret_cast<Progress*>(progress_[layer])[place_of(band, k_block)];
  }
  // The first step of K in this thread's copy of the band, or -1 if it has not packed one yet.
  Index& held(Index band, int thread) const {
    return reinterpret_cast<Index*>(held_ + thread * held_bytes())[band - bands_.begin];
  }
  Index held_bytes() const { return round_up(bands_.size() * Index{sizeof(Index)}, 64); }
  void pack_shared(Range lines, const KBlock& k_block, const MicroPanels& to,
                   Progress& progress) const;

  SourceForKernel source_;
  const Layout& layout_;
  Packing packing_;
  Index band_lines_;
  const Plan& plan_;

  Range bands_;
  int threads_ = 1;
  int slot_bits_ = 0;  // log2 of the number of buffers for each band, which is 1 or 2
  Index buffer_depth_ = 0;
  Index buffer_bytes_ = 0;
  char* own_ = nullptr;
  char* held_ = nullptr;
  LayerBuffers shared_;
  LayerBuffers progress_;
};

}  // namespace sfc
