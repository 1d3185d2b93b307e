#include "operands/panels.hpp"

#include <algorithm>

#include "runtime/spin.hpp"

namespace sfc {

void Panels::allocate_buffers(Arena& arena, Range bands, int threads) {
  if (packing_ == Packing::none) return;
  bands_ = bands;
  threads_ = threads;
  buffer_depth_ = packing_ == Packing::per_thread ? plan_.kc : plan_.k_block_depth();
  buffer_bytes_ = round_up(
      MicroPanels{nullptr, layout_, buffer_depth_}.bytes(std::min(band_lines_, source_.lines())),
      64);
  if (packing_ == Packing::shared) {
    // With more threads than this, some tile is nearly always still reading the previous K block,
    // so each band gets a second buffer. With fewer, that would only take up cache. Assumed.
    constexpr int kFewThreads = 4;
    slot_bits_ = threads > kFewThreads && plan_.k_block_factor > 1 ? 1 : 0;
    shared_ = arena.allocate_per_layer(bands.size() * slots() * buffer_bytes_);
    progress_ = arena.allocate_per_layer(bands.size() * slots() * Index{sizeof(Progress)});
  } else if (packing_ == Packing::replicated) {
    own_ = arena.allocate(threads * bands.size() * buffer_bytes_);
    held_ = arena.allocate(threads * held_bytes());
  } else {
    own_ = arena.allocate(threads * buffer_bytes_);
  }
}

Panel Panels::get(Index band, const KBlock& k_block, Range slice, int thread) {
  if (packing_ == Packing::none) return source_->in_place(band * band_lines_, slice.begin, layout_);
  if (packing_ == Packing::per_thread) {
    source_->pack(lines(band), slice, plan_.kernel->depth_step, own_buffer(thread));
    return own_buffer(thread).panel();
  }
  const MicroPanels buffer = kept_buffer(band, k_block, thread);
  if (packing_ == Packing::replicated) {
    if (std::exchange(held(band, thread), k_block.depth.begin) != k_block.depth.begin)
      source_->pack(lines(band), k_block.depth, plan_.kernel->depth_step, buffer);
  } else if (Progress& state = progress(band, k_block.layer, k_block.index);
             state.panels_packed <= turn_of(k_block)) {
    pack_shared(lines(band), k_block, buffer, state);
  }
  return buffer.panel(0, slice.begin - k_block.depth.begin);
}

void Panels::release(Index band, const KBlock& k_block) {
  if (packing_ == Packing::shared && k_block.index + slots() < plan_.k_block_factor)
    ++progress(band, k_block.layer, k_block.index).releases;
}

void Panels::pack_shared(Range lines, const KBlock& k_block, const MicroPanels& to,
                         Progress& progress) const {
  // The panel is packed in pieces, which threads claim one at a time. A piece keeps the operand's
  // contiguous direction whole. Every panel has as many pieces as the deepest one.
  constexpr Index kPieceLines = 24;  // assumed
  constexpr Index kPieceDepth = 64;  // Zen 3
  const Index step = plan_.kernel->depth_step;
  const bool along_depth = source_->storage().along_depth;
  const Index height = along_depth ? round_up(kPieceLines, layout_.width) : lines.size();
  const Index length = along_depth ? buffer_depth_ : round_up(kPieceDepth, step);
  const Index pieces_deep = ceil_div(buffer_depth_, length);
  const Index count = ceil_div(lines.size(), height) * pieces_deep;
  const Index turn = turn_of(k_block);
  const Range pieces{turn * count, (turn + 1) * count};
  wait_until([&] { return progress.releases >= turn * progress.users; });
  for (Index next = progress.pieces_claimed; next < pieces.end;) {
    if (!progress.pieces_claimed.compare_exchange_weak(next, next + 1)) continue;
    const Index piece = next++ - pieces.begin;
    const Range some_lines = lines.block(piece / pieces_deep, height);
    const Range depth = k_block.depth.block(piece % pieces_deep, length);
    if (depth.size() > 0)
      source_->pack(some_lines, depth, step,
                    to.from(some_lines.begin - lines.begin, depth.begin - k_block.depth.begin));
    if (++progress.pieces_packed == pieces.end) progress.panels_packed = turn + 1;
  }
  wait_until([&] { return progress.panels_packed > turn; });
}

PrefetchRange Panels::list_prefetches(Index band, const KBlock& k_block, Range slice, int thread,
                                      PrefetchList& ranges) const {
  if (packing_ == Packing::replicated && held(band, thread) == k_block.depth.begin) return {};
  if (packing_ != Packing::shared)
    return source_->list_prefetches(lines(band), slice, ranges), PrefetchRange();
  const Progress& state = progress(band, k_block.layer, k_block.index);
  const PrefetchRange buffer = kept_buffer(band, k_block, thread)
                                   .from(0, slice.begin - k_block.depth.begin)
                                   .range(lines(band).size(), slice.size());
  if (state.panels_packed.load(std::memory_order_relaxed) > turn_of(k_block))
    return ranges.add(buffer), PrefetchRange();
  const bool is_being_packed = state.pieces_claimed.load(std::memory_order_relaxed) >
                               state.pieces_packed.load(std::memory_order_relaxed);
  if (is_being_packed) return {};
  source_->list_prefetches(lines(band), slice, ranges);
  return buffer;
}

}  // namespace sfc
