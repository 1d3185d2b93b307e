// The contract between the driver and a kernel.
//
// A kernel is the only code that does a product's arithmetic, and so the only code that must be
// written for each instruction set. One call computes one tile of C over at most KC steps of K:
//
//   accumulators = (accumulate ? accumulators : 0) + alpha A B
//
//                         NR   NR
//                       +----+----+
//                    KC |    |    |   a panel of B, in micro-panels
//              KC       +----+----+
//          +--------+   +----+----+
//       MR |        |   | ## |    |   The kernel loops over register blocks (##) of
//          +--------+   +----+----+   MR x NR accumulators, each from one micro-panel
//       MR |        |   |    |    |   of A and one of B.
//          +--------+   +----+----+
//         a panel of A    the tile
//
// - Without `accumulate`, the accumulators are never read, so a NaN in C cannot reach the result.
// - The `Style` says who handles the edges of a tile, and what can be read without packing.
// - Packed panels and scratch accumulators start on cache lines. Memory that is used in place is
//   aligned only to its elements.
// - A kernel knows nothing of threads, beta or the user's element types. Packing and the finishing
//   step handle those.
#pragma once

#include <cstdint>

#include "core/types.hpp"

namespace sfc {

// Some lines of an operand over a range of K. Strides count elements.
struct Panel {
  const void* data = nullptr;
  Index micro_panel_stride = 0;
  Index line_stride = 0;   // within a micro-panel; `group` when packed
  Index depth_stride = 0;  // from one group to the next; `width * group` when packed
  bool packed = true;
  // For an A that is read in place: how many steps its last group lacks, where packing would have
  // added zeros. If that is not zero, its rows must be at least one group long.
  Index missing = 0;
  // A quantised panel counts bytes instead. Its `data` is the start of a group of `scale_group`
  // steps, of which the first `skipped` are not part of the panel.
  Index scale_group = 0;
  Index skipped = 0;
};

// Runs of bytes at equal distances, which a kernel prefetches but never reads.
struct PrefetchRange {
  const char* data = nullptr;
  Index run_bytes = 0;
  Index stride = 0;
  Index runs = 0;
};

// A list of ranges, most urgent first. None of them is empty.
struct PrefetchRanges {
  const PrefetchRange* ranges = nullptr;
  Index count = 0;
};

// Repeats a tile `count` times, advancing each pointer by this many elements every time.
struct Repeat {
  Index count = 1;
  Index a = 0;
  Index b = 0;
  Index accumulators = 0;
};

// Below this depth, a kernel has one accumulator for each element and takes K in order.
constexpr Index kOrderedDepth = 32;

// Up to this depth, a `Style::dot` kernel computes a single column with scalar code.
constexpr int kScalarDepth = 4;

// For one row of A, a `Style::vector` kernel reads this many packed micro-panels of B at once. For
// two rows it reads half as many.
constexpr int kMicroPanelsForOneRow = 4;

// The arguments of one kernel call.
struct Tile {
  Panel a;
  Panel b;
  void* accumulators = nullptr;  // row-major
  Index accumulator_stride = 0;
  Index rows = 0;
  Index cols = 0;
  Index depth = 0;  // a positive multiple of the kernel's `depth_step`
  bool accumulate = false;
  double alpha = 1;  // always 1 for integers and for `Style::matrix`
  // An element may be left unwritten if its column minus its row is outside this range.
  Range diagonals = diagonals_of(Triangle::both);
  // Optional hints: the memory that the thread needs after this tile, and how many bytes ahead to
  // prefetch in a B that is read in place.
  PrefetchRanges prefetch{};
  Index b_prefetch_bytes = 0;
  // If positive, B is read in place from beyond L2, and is best read this many rows at a time.
  Index streams = 0;
  Repeat repeat{};           // only for kernels that read in place
  bool conjugate_a = false;  // only for complex kernels
  bool conjugate_b = false;
  // The size of the whole of C, or zero if it must not matter. A kernel may choose the order of its
  // additions by these, but not by the size of the tile, so that all tiles of C round alike.
  Index product_rows = 0;
  Index product_cols = 0;
  // The value from which each row's accumulators start. Only flipped_kernel.hpp sets this.
  const std::uint32_t* row_starts = nullptr;
};

enum class Style : std::uint8_t {
  // For matrix engines and generated code. It gets packed panels, and aligned accumulators in rows
  // of `tile_cols`, where it may write whole register blocks.
  matrix,
  // Outer products in vector registers. It writes exactly `rows` x `cols` accumulators, at any
  // stride. Unless it is quantised, it can also read A in place, if that is contiguous along K. If
  // the groups are 1, it can read A with any strides, and B with contiguous rows.
  vector,
  // Like `vector`, but with inner products. Both operands must be contiguous along K, unless each
  // is a single line and they have the same type.
  dot,
  // For booleans, which it reads in place at any strides. A tile is at most `tile_rows` x
  // `tile_cols`, or one row of any length.
  logical,
};

struct Kernel {
  Style style;
  Layout a;
  Layout b;
  Type accumulator_type;
  Index depth_step;  // K is padded to a multiple of this, itself a multiple of both groups
  Index tile_rows;   // These are multiples of MR and NR, and even.
  Index tile_cols;
  double flops_per_cycle;  // the nominal rate in real operations, for the planner
  void (*multiply)(const Tile&);
  // Optional. A thread calls this after its last tile of a segment, to release the matrix engine.
  void (*leave)() = nullptr;
  Index lanes = 1;  // elements in one vector
  // Its NR is so wide that only large products should use it.
  bool for_large = false;
  // One thread keeps a core's matrix engine busy, so a second thread there would only halve the
  // caches.
  bool takes_whole_core = false;
  // It loads B without keeping it in L1, and relies on a micro-panel of A staying there. That
  // limits KC.
  bool keeps_a_in_l1 = false;

  constexpr Index mr() const { return a.width; }
  constexpr Index nr() const { return b.width; }
};

// How many lines a kernel for `packed` elements sees in one line of `type`. A real kernel sees two
// in a complex line.
constexpr Index lines_in(Type type, Type packed) { return parts_of(type) / parts_of(packed); }

constexpr Index flops_in_multiply_add(const Kernel& kernel) {
  return is_complex(kernel.accumulator_type) ? 8 : 2;
}

struct LeafSet;
struct Softmax;

// The kernels of one instruction set, best first.
struct KernelSet {
  const Kernel* kernels = nullptr;
  int count = 0;
  // Optional. Runs independent multiply-adds on registers, and returns the number of operations.
  double (*peak_loop)(Type type, Index iterations) = nullptr;
  const LeafSet* leaves = nullptr;   // optional; see leaves.hpp
  const Softmax* softmax = nullptr;  // optional unless it has leaves; see softmax.hpp
};

}  // namespace sfc
