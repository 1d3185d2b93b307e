// The thresholds are where the neighbouring choices measured the same, on Skylake or Zen 3.
#include "engine/tiling.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "engine/select.hpp"

namespace sfc {
namespace {

// The least depth of a panel, in bytes of one line.
constexpr Index kLineBytes = 2048;

// An operand with more lines than this is never kept whole in a core's cache.
constexpr Index kMostResidentLines = 256;

class Tiler {
 public:
  Tiler(const Shape& shape, const Cpu& cpu, int threads, const Kernel& kernel)
      : shape_(shape),
        cpu_(cpu),
        kernel_(kernel),
        threads_(threads),
        rows_(shape.rows()),
        cols_(shape.cols()),
        size_(size_of(kernel.b.type)),
        tile_rows_(kernel.tile_rows),
        tile_cols_(kernel.tile_cols),
        chunk_depth_(nominal_depth()),
        a_in_place_(is_readable(shape.a, kernel.a, shape.a.depth_adjacent)),
        b_in_place_(is_readable(
            shape.b, kernel.b,
            kernel.style == Style::dot ? shape.b.depth_adjacent : shape.b.lines_adjacent)) {
    if (kernel.style == Style::dot) cut_for_dot();
    if (kernel.style == Style::vector) cut_for_vector();
  }

  void write_to(Plan& plan) const {
    const auto packing = [](bool in_place, bool used_once) {
      if (in_place) return Packing::none;
      return used_once ? Packing::per_thread : Packing::shared;
    };
    plan.tile_rows = tile_rows_;
    plan.tile_cols = tile_cols_;
    plan.chunk_depth = round_up(chunk_depth_, kernel_.depth_step);
    plan.a_packing = packing(a_in_place_, cols_ <= tile_cols_);
    plan.b_packing = packing(b_in_place_, rows_ <= tile_rows_);
  }

 private:
  void cut_for_dot() {
    const Index half_l1 = cpu_.l1d / 2 / size_;
    chunk_depth_ = a_in_place_ && b_in_place_ ? 16384 : half_l1 / std::min<Index>(rows_ + cols_, 4);
    tile_rows_ = a_in_place_ ? tile_length(rows_, std::max<Index>(16, 65536 / shape_.k), 4, 16)
                             : std::clamp<Index>(half_l1 / shape_.k / 4 * 4, 4, 1024);
    tile_rows_ = std::min<Index>(tile_rows_, 4096);
    tile_cols_ = round_up(cols_, 2);
  }

  void cut_for_vector() {
    const bool a_is_small = rows_ <= kMostResidentLines && chunk_bytes(rows_) <= cpu_.l2 / 2;
    const bool b_is_small = cols_ <= kMostResidentLines && chunk_bytes(cols_) <= cpu_.l2 / 4;
    // Slivers of A are the narrower ones, so threads share rows more evenly than columns.
    const bool divides_by_rows = rows_ > cols_ || (threads_ > 1 && rows_ >= 128);
    if (fits_l1(rows_)) a_in_place_ |= is_readable(shape_.a, kernel_.a, shape_.a.lines_adjacent);

    if (threads_ > 1 && a_is_small && bytes(cols_) <= cpu_.l2 / 8 &&
        rows_ >= 2 * kernel_.a.width * threads_) {
      cut_one_band_each();
    } else if (b_is_small && (divides_by_rows || !a_is_small)) {
      cut_one_column();
    } else if (a_is_small) {
      cut_one_row();
    } else {
      cut_grid();
    }
  }

  // So little work that sharing packed panels between cores would cost more than it saves.
  void cut_one_band_each() {
    tile_rows_ = round_up(ceil_div(rows_, threads_), std::lcm(kernel_.a.width, 2));
    tile_cols_ = round_up(cols_, kernel_.b.width);
  }

  void cut_one_column() {
    tile_rows_ = tile_length(rows_, long_tile(tile_rows_), kernel_.a.width, kernel_.a.width);
    tile_cols_ = round_up(cols_, kernel_.b.width);
    b_in_place_ &=
        shape_.b.packed || rows_ <= (fits_l1(cols_) || cols_ < kernel_.b.width ? 128 : 48);
    if (!shape_.a.along_depth && cols_ <= kernel_.b.width)
      chunk_depth_ = std::min<Index>(chunk_depth_, 128);
  }

  void cut_one_row() {
    const Index width = kernel_.b.width;
    const bool streams_rows_of_b =
        !shape_.b.packed && !shape_.b.along_depth && rows_ <= 32 && cols_ >= 256 && !fits_l1(cols_);
    a_in_place_ &= cols_ <= kMostResidentLines || fits_l1(rows_);
    b_in_place_ &= shape_.b.packed || fits_l1(cols_) || rows_ <= kFewRows || cols_ <= 64;
    tile_rows_ = round_up(rows_, kernel_.a.width);
    tile_cols_ = round_up(cols_, width);
    if (streams_rows_of_b) {  // long pieces of few rows, which memory delivers best
      const Index tiles = ceil_div(cols_ * size_, b_in_place_ ? 16384 : 4096);
      const Index step = rows_ <= 2 ? 8 * width : width;
      tile_cols_ = std::min(tile_cols_, round_up(ceil_div(cols_, tiles), step));
      // Eight rows fit the ways of L1 at any stride. More rows of A make the sums dearer to visit.
      chunk_depth_ = !b_in_place_ ? 64 : rows_ <= 4 ? 8 : 16;
    } else if (cols_ > 64 && !(fits_l1(cols_) && b_in_place_ && threads_ == 1)) {
      tile_cols_ = tile_length(cols_, long_tile(kernel_.tile_cols), width, width);
    }
  }

  void cut_grid() {
    a_in_place_ &= cols_ <= kMostResidentLines;
    b_in_place_ &= shape_.b.packed;
    // A short K leaves room for wider tiles, whose longer rows of C are cheaper to write.
    tile_cols_ *= std::clamp<Index>(chunk_depth_ / shape_.k, 1, 16);
  }

  Index bytes(Index lines) const { return lines * shape_.k * size_; }
  Index chunk_bytes(Index lines) const { return lines * std::min(shape_.k, chunk_depth_) * size_; }
  bool fits_l1(Index lines) const { return bytes(lines) <= cpu_.l1d; }

  // With a short K, a tile must be longer to be worth a task.
  Index long_tile(Index usual) const {
    return std::max(usual, std::min<Index>(512, 8192 / std::min(shape_.k, chunk_depth_)));
  }

  // About `length`, in whole slivers, and short enough to give each thread several tiles.
  Index tile_length(Index total, Index length, Index width, Index shortest) const {
    Index count = ceil_div(total, length);
    if (threads_ > 1) {
      const Index wanted = round_up(std::max<Index>(count, 4), threads_);
      count = std::max(count, std::min(wanted, total / shortest));
    }
    return round_up(ceil_div(total, count), std::lcm(width, 2));
  }

  // As in the paper, the panels of a thread's whole patch fill half of L2. With few threads that
  // would be too shallow to pay for visiting the sums, and the curve takes the patch in parts.
  Index nominal_depth() const {
    const Index tile_lines = kernel_.tile_rows + kernel_.tile_cols;
    const double patch_side =
        std::sqrt(static_cast<double>(rows_) * static_cast<double>(cols_) / threads_);
    const Index patch_lines = std::max(tile_lines, static_cast<Index>(2 * patch_side));
    const Index shallowest = std::min(kLineBytes, cpu_.l2 / 2 / tile_lines);
    const Index line_bytes = std::max(cpu_.l2 / 2 / patch_lines, shallowest);
    return std::clamp<Index>(line_bytes / size_, 64, 2048) / 16 * 16;
  }

  bool is_readable(const Storage& storage, const Layout& layout, bool adjacent) const {
    if (!storage.packed)
      return adjacent && reads_in_place(kernel_) && same_bits(part_type(storage.type), layout.type);
    return same_bits(storage.layout.type, layout.type) && storage.layout.width == layout.width &&
           storage.layout.group == layout.group && storage.packed_depth % kernel_.depth_step == 0;
  }

  const Shape& shape_;
  const Cpu& cpu_;
  const Kernel& kernel_;
  int threads_;
  Index rows_;
  Index cols_;
  Index size_;
  Index tile_rows_;
  Index tile_cols_;
  Index chunk_depth_;
  bool a_in_place_;
  bool b_in_place_;
};

}  // namespace

void choose_tiles(const Shape& shape, const Cpu& cpu, int threads, Plan& plan) {
  Tiler(shape, cpu, threads, *plan.kernel).write_to(plan);
}

}  // namespace sfc
