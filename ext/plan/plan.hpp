// Every decision about a product, made before any element is touched.
#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "core/product.hpp"
#include "core/shape.hpp"
#include "plan/rates.hpp"

namespace sfc {

// How a product runs. strategies.cpp says which shapes take each path.
enum class Path : std::uint8_t {
  small,    // one kernel call, with no packing
  dot,      // inner products along K
  wide,     // one row of tiles, so B passes through once
  tall,     // one column of tiles, so A passes through once
  tiled,    // a grid of tiles along the curve
  logical,  // booleans, as bits
  // These two are not for products. They only name the ways of linalg/ in the counters.
  blocked,  // one matrix at a time, as a recursion over products
  lanes,    // small matrices, with one in each lane of a vector
};
constexpr int kPathCount = static_cast<int>(Path::lanes) + 1;

constexpr const char* name_of(Path path) {
  constexpr const char* names[kPathCount] = {"small", "dot",     "wide",    "tall",
                                             "tiled", "logical", "blocked", "lanes"};
  return names[static_cast<int>(path)];
}

enum class Packing : std::uint8_t {
  none,        // read in place
  per_thread,  // only one tile reads it, so it is packed into a buffer that stays in cache
  replicated,  // it is so small that each thread packs and keeps its own copy of what it needs
  shared,      // each panel is packed once, by the threads that first need it
};

// Who chose `k_layers` and `k_block_factor`. It is `forced` only if the user set both.
enum class KnobSource : std::uint8_t {
  model,
  nearest,
  exhaustive,
  unmeasured,  // the model's choice, until the exhaustive search has timed this shape
  forced,
};

constexpr const char* name_of(KnobSource source) {
  constexpr const char* names[] = {"model", "nearest", "exhaustive", "unmeasured", "forced"};
  return names[static_cast<int>(source)];
}

struct Prediction {
  double seconds = 0;
  double bytes = 0;  // into and out of the cores' L2 caches
  Index passes = 1;  // the number of segments that the scratch limit cuts the curve into
};

// The most bytes that the small path may copy for one kernel call.
constexpr Index kSmallPathBytes = 49152;

struct Plan {
  const Family* family = nullptr;
  const Kernel* kernel = nullptr;
  Path path = Path::tiled;
  int threads = 1;
  bool splits_batch = false;      // each thread takes whole products of a stack
  bool is_brief = false;          // too short to be worth waking a thread that sleeps
  bool adapts_to_load = false;    // fewer threads may take part if the machine is crowded
  Index items_per_call = 1;       // how many small products of a stack one kernel call takes
  bool prefetches_items = false;  // the stack exceeds L2, so each product prefetches the next
  bool transposed = false;        // if set, the fields below describe C' = B' A'

  Index k_layers = 1;
  Index k_block_factor = 1;
  KnobSource source = KnobSource::model;
  std::array<Index, 3> neighbor{};  // for `nearest`, the tuned shape's M, N and K
  Index kc = 0;                     // KC, the most steps of K in one kernel call

  // M, N and K as the kernel sees them. A real kernel sees two lines for each complex one.
  Index rows = 0;
  Index cols = 0;
  Index depth = 0;
  Index tile_rows = 0;
  Index tile_cols = 0;
  Packing a_packing = Packing::shared;
  Packing b_packing = Packing::shared;
  bool accumulates_in_c = false;       // otherwise in scratch, until a tile is finished
  Index streams = 0;                   // see `Tile::streams`
  bool has_fixed_order = false;        // see fixed_order.hpp
  Triangle computed = Triangle::both;  // the curve visits only the tiles that touch it
  OtherTriangle other_triangle = OtherTriangle::kept;
  bool row_order = false;
  Index scratch_limit = 0;

  // If there are several NUMA nodes, each takes an equal number of layers, with their threads and
  // scratch.
  std::span<const Node> nodes{};
  const Topology* topology = nullptr;  // see `Team::topology`

  Prediction prediction;
  Rates rates;
  bool calibrated = false;  // whether the rates were measured

  // Returns the range of K that a layer covers in one K block. It is never empty.
  Range k_block(Index layer, Index index) const {
    if (k_layers == 1 && k_block_factor == 1) return {0, depth};
    const Index step = kernel->depth_step;
    const Range steps =
        Range{0, ceil_div(depth, step)}.piece(layer, k_layers).piece(index, k_block_factor);
    return {steps.begin * step, steps.end * step < depth ? steps.end * step : depth};
  }

  // The depth of the deepest K block, with its padding.
  Index k_block_depth() const { return round_up(k_block(0, 0).size(), kernel->depth_step); }

  // Passes on to a kernel what it needs to know of the whole product.
  void describe_product(Tile& tile) const {
    tile.streams = streams;
    tile.product_rows = has_fixed_order ? 0 : rows;
    tile.product_cols = cols;
  }

  // Sets how many steps of K a kernel call takes. The tile must already have its A.
  void set_depth(Tile& tile, Index steps) const {
    tile.depth = round_up(steps, kernel->depth_step);
    if (!tile.a.packed) tile.a.missing = tile.depth - steps;
  }

  Index grid_rows() const { return ceil_div(rows, tile_rows); }
  Index grid_cols() const { return ceil_div(cols, tile_cols); }
};

}  // namespace sfc
