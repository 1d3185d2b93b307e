// The sizes at which the planner changes its choice. Each names the CPU on which it was measured.
//
// A threshold belongs here only if products measure slower without it, and if it cannot be worked
// out from the size of a cache. Those that depend on the vectors are multiples of their `width`.
#pragma once

#include <algorithm>

#include "kernels/families.hpp"

namespace sfc {

struct Thresholds {
  // The width of the family's vectors, in units of 256 bits. Narrower ones count as 1.
  Index width;

  // A matrix engine or a grouped layout repays its packing if M and N both reach this many lines
  // (Zen 5 for AVX-512, and otherwise assumed), and the product takes this many cycles (assumed).
  Index engine_lines = 3 * width;
  double engine_cycles = 400;
  // For 8- and 16-bit integers, a grouped layout repays its packing even in a matrix-vector
  // product, if K and the larger of M and N both reach this. Zen 5.
  Index grouped_side = 128;
  // From this many columns on, a wider NR gains more than its padding costs. Zen 1.
  Index large_cols = 96;

  // If M or N is at most this, costs.hpp chooses between inner and outer products. Zen 3.
  Index costed_lines = 64;
  // With at most this many columns, inner products keep up with memory along a whole row (Zen 3).
  // They also win while the columns would fill at most two thirds of a vector (Zen 5).
  Index inner_lines = 6;
  Index inner_lines_for(const Kernel& kernel) const {
    return std::max(inner_lines, kernel.lanes * 2 / 3);
  }

  // Up to `short_depth`, writing C is most of the work. From `long_depth` on, a row of A is long
  // enough for memory's latency to show. Zen 3.
  Index short_depth = 8;
  Index long_depth = 128;

  // Beyond this many cycles for each thread, the driver's tiles divide the work better than the
  // small path's bands. With a packed B, they also do below this many rows. Zen 3.
  double band_cycles = 1.5e5;
  Index rows_to_share = 128;
  // Threads take bands of columns, not of rows, if N is this many times M (Zen 3). B is streamed
  // only from the same ratio on (Zen 5).
  Index wide_ratio = 4;

  // Up to this many rows of A, packing B costs more than reading it in place. That is two register
  // blocks on Zen 3. On Zen 5 it is four taller ones, since each vector is a whole cache line.
  Index few_rows = width == 1 ? 12 : 32;
  // The same for each thread, if B is so narrow that it stays in L2, or in L1. Skylake, Ice Lake
  // and Zen 5.
  Index rows_for_b_in_l2 = 24 * width;
  Index rows_for_b_in_l1 = 128;
  // Up to this many columns, one tile of C is faster than several. Skylake and Zen 5.
  Index one_tile_cols = 64 * width;
  // B may fill half of L2 if each thread has this many rows, and if the rows of C that pass through
  // L2 beside it have at most this many bytes. Ice Lake.
  Index rows_for_large_b = 64;
  Index short_row_bytes = width == 1 ? 1024 : 3072;
  // Up to this many columns of C, a row-major A is faster read in place than packed. Ice Lake.
  Index cols_for_a_in_place = width == 1 ? 256 : 768;
  // An operand with more lines than this is never kept whole in a core's cache. Skylake.
  Index resident_lines = 256;

  // A few rows of A times a large row-major B are bound by memory, which delivers long sequential
  // streams best. B is streamed in place for up to this many rows of A, if its own rows have at
  // least this many bytes. Zen 3 and Zen 5.
  Index streamed_rows = 16 * width;
  Index least_stream_bytes = 192;
  // A tile then takes this many bytes of each row (Ice Lake). The kernel reads this many rows at
  // once, which fit the ways of L1 at any stride, and this many in one call (Zen 3 and Zen 5).
  Index stream_bytes = 32768;
  Index streams = 8 * width;
  Index stream_depth = 1024;
  // Up to this many rows of A, a B that must be packed is streamed too, as a page from each of this
  // many rows. Zen 3.
  Index thin_lines = 16;
  Index packed_stream_depth = 64;

  // A column-major A is read in place if its columns are at most this many bytes long (Zen 3), and
  // C is no wider than one tile (Ice Lake).
  Index short_line_bytes = 1024;

  // The least KC, in bytes, that repays loading and storing the accumulators. Skylake.
  Index least_kc_bytes = 2048;
};

inline Thresholds thresholds_of(const Family& family) {
  return {(family.needs & feature::avx512) != 0 ? 2 : 1};
}

}  // namespace sfc
