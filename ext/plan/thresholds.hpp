// The sizes at which the planner changes its choice. Each names the CPU on which it was measured.
// The defaults are for AVX2, and thresholds.cpp has those that differ for AVX-512.
#pragma once

#include <algorithm>

#include "kernels/families.hpp"

namespace sfc {

struct Thresholds {
  // A matrix engine or a grouped layout repays its packing if M and N both reach this many lines,
  // and the product takes this many cycles. Assumed.
  Index engine_lines = 3;
  double engine_cycles = 400;
  // For 8- and 16-bit integers, a grouped layout repays its packing even in a matrix-vector
  // product, if K and the larger of M and N both reach this. Zen 5.
  Index grouped_side = 128;
  // From this many rows (Zen 3) and columns (Zen 1) on, a wider NR gains more than its padding
  // costs.
  Index large_rows = 16;
  Index large_cols = 96;

  // If M or N is at most this, costs.hpp chooses between inner and outer products. Zen 3.
  Index costed_lines = 64;
  // The cycles to transpose an element, and further ones for each of its bytes. Zen 3.
  double transpose_cycles = 0.3;
  double transpose_cycles_per_byte = 0.08;
  // The cycles to add up the lanes of one inner product. Zen 3.
  double lane_sum_cycles = 1.3;
  // With at most this many columns, inner products keep up with memory along a whole row (Zen 3).
  // They also win while the columns would fill at most two thirds of a vector (Zen 5).
  Index inner_lines = 6;
  Index inner_lines_for(const Kernel& kernel) const {
    return std::max(inner_lines, kernel.lanes * 2 / 3);
  }
  // From this K on, a row is long enough for memory's latency to show. Zen 3.
  Index long_depth = 128;

  // The small path gives the kernel several items of a stack at once, if each is this small. Zen 3.
  Index grouped_item_bytes = 1024;
  // Its threads take bands of columns, not of rows, if N is this many times M (Zen 3). B is
  // streamed only from the same ratio on (Zen 5).
  Index wide_ratio = 4;
  // Beyond this many cycles for each thread, the driver's tiles divide the work better than bands,
  // unless K is at most `short_depth`, where writing C is most of the work. Zen 3.
  double band_cycles = 1.5e5;
  Index short_depth = 8;
  // With a packed B, it takes this many rows for bands to divide the work better than tiles. Zen 3.
  Index rows_to_share = 128;
  // The driver gives each thread one band of rows if B is no larger than L2 divided by this. Zen 3.
  Index banded_parts_of_l2 = 8;

  // Up to this many rows of A, packing B costs more than reading it in place. Zen 3.
  Index few_rows = 12;
  // The same, for a B so narrow that it stays in L2, or in L1. Skylake.
  Index rows_for_b_in_l2 = 48;
  Index rows_for_b_in_l1 = 128;
  // Up to this many columns, one tile of C is faster than several. Skylake.
  Index one_tile_cols = 64;
  // An operand with more lines than this is never kept whole in a core's cache. Skylake.
  Index resident_lines = 256;

  // A few rows of A times a large row-major B are bound by memory, which delivers long sequential
  // streams best. B is streamed in place for up to this many rows of A, if its own rows have at
  // least this many bytes. Zen 3.
  Index streamed_rows = 16;
  Index least_stream_bytes = 192;
  // A tile then takes at most this many bytes of each row, and a kernel call this many rows. Zen 3.
  Index stream_bytes = 16384;
  Index stream_depth = 1024;
  // The kernel reads this many rows of B at once, which fit the ways of L1 at any stride. With more
  // than `shallow_rows` of A, loading the accumulators costs more, so it reads twice as many.
  // Zen 3.
  Index streams = 8;
  Index shallow_rows = 2;
  // With at most `shallow_rows`, the accumulators stay in cache even for pieces this long. Zen 1.
  Index shallow_stream_bytes = 65536;
  // Up to this many rows of A, B is packed in flat pieces of this many bytes and rows, so that
  // memory still sees long streams. Zen 3.
  Index thin_lines = 16;
  Index packed_stream_bytes = 4096;
  Index packed_stream_depth = 64;

  // A column-major A touches another page at each step of K, and the TLB holds this many. Skylake.
  Index strided_depth = 128;
  // It is read in place if its columns are at most this many bytes long. Zen 3.
  Index short_line_bytes = 1024;

  // The least KC, in bytes, that repays loading and storing the accumulators. Skylake.
  Index panel_line_bytes = 2048;
};

const Thresholds& thresholds_of(const Family& family);

}  // namespace sfc
