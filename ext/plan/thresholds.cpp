#include "plan/thresholds.hpp"

namespace sfc {

const Thresholds& thresholds_of(const Family& family) {
  static constexpr Thresholds kAvx2;
  // With AVX-512, a vector is a whole cache line and a register block has eight rows, so B is read
  // in place for more rows of A. These are from Zen 5.
  static constexpr Thresholds kAvx512{.engine_lines = 6,
                                      .lane_sum_cycles = 2,
                                      .banded_parts_of_l2 = 4,
                                      .few_rows = 32,
                                      .rows_for_b_in_l2 = 96,
                                      .one_tile_cols = 128,
                                      .streamed_rows = 32,
                                      .streams = 16};
  // Other instruction sets have not been timed on hardware.
  return (family.needs & feature::avx512) != 0 ? kAvx512 : kAvx2;
}

}  // namespace sfc
