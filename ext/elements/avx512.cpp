// AVX-512 packing for the kernels that take 16-bit floats and bytes in groups of four bytes, and
// rounding of their results. They are so fast that AVX2 code here would dominate. The activations
// are here too, since arithmetic bounds them.
#include <immintrin.h>

#include "elements/activations.hpp"

namespace sfc {

extern const ElementRoutines kAvx2Elements;

namespace {

constexpr Index kLanes = 16;
constexpr Index kBytes = 64;
using Groups = __v16su;

Groups load(const char* from) { return (Groups)_mm512_loadu_si512(from); }
void store(char* to, Groups groups) { _mm512_storeu_si512(to, (__m512i)groups); }

// Loads sixteen adjacent lines at two steps of K, or at four, and returns the group of each line.
// The masks avoid a false warning from GCC 12.
template <int kGroup>
Groups load_groups(const char* from, Index stride) {
  if constexpr (kGroup == 2) {
    const auto row = [&](Index k) {
      return (Groups)_mm512_maskz_cvtepu16_epi32(0xFFFF, _mm256_loadu_epi16(from + k * stride));
    };
    return row(0) | row(1) << 16;
  }
  __m512i rows = _mm512_maskz_loadu_epi32(0xF, from);
  SFC_UNROLLED_FOR (int k = 1; k < 4; ++k)
    rows = _mm512_mask_broadcast_i32x4(rows, 0xF << 4 * k, _mm_loadu_epi8(from + k * stride));
  // Two transpositions of 4 x 4: first of words across the vector, then of bytes in each quarter.
  constexpr Groups kWords{0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15};
  constexpr Groups kBytesOfQuarter = kWords / 4 * 0x01010101 + 0x0C080400;
  return (Groups)_mm512_shuffle_epi8(_mm512_maskz_permutexvar_epi32(0xFFFF, (__m512i)kWords, rows),
                                     (__m512i)kBytesOfQuarter);
}

template <int kGroup>
void merge_rows(Lines from, Index width, char* to, Index micro_panel_bytes) {
  constexpr Index kSize = 4 / kGroup;
  constexpr Index kRowsAhead = 8;
  for (Index k = 0; k < from.depth; k += kGroup, to += 4 * width) {
    const char* lines = from.data + k * from.stride;
    for (Index micro_panel = 0; micro_panel < from.micro_panels; ++micro_panel) {
      SFC_UNROLLED_FOR (int row = 0; row < kGroup; ++row) {
        if (k + row + kRowsAhead < from.depth)
          __builtin_prefetch(lines + (row + kRowsAhead) * from.stride);
      }
      for (Index line = 0; line < from.width; line += kLanes, lines += kLanes * kSize)
        store(to + micro_panel * micro_panel_bytes + 4 * line,
              load_groups<kGroup>(lines, from.stride));
    }
  }
}

// Transposes up to sixteen groups of sixteen lines, with four perfect shuffles.
void transpose(const char* from, Index from_stride, Index groups, char* to, Index to_stride) {
  constexpr Groups kLow{0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23};
  const auto zip = [](Groups a, Groups sources, Groups b) {
    return (Groups)_mm512_permutex2var_epi32((__m512i)a, (__m512i)sources, (__m512i)b);
  };
  const auto present = static_cast<__mmask16>((1U << groups) - 1);
  Groups rows[kLanes];
  SFC_UNROLLED_FOR (Index r = 0; r < kLanes; ++r)
    rows[r] = (Groups)_mm512_maskz_loadu_epi32(present, from + r * from_stride);
  SFC_UNROLLED_FOR (int round = 0; round < 4; ++round) {
    Groups zipped[kLanes];
    SFC_UNROLLED_FOR (Index r = 0; r < kLanes; ++r)
      zipped[r] = zip(rows[r / 2], r % 2 == 0 ? kLow : kLow + 8, rows[r / 2 + kLanes / 2]);
    SFC_UNROLLED_FOR (Index r = 0; r < kLanes; ++r) rows[r] = zipped[r];
  }
  SFC_UNROLLED_FOR (Index r = 0; r < kLanes; ++r) {
    if (r < groups) store(to + r * to_stride, rows[r]);
  }
}

void transpose_lines(const Lines& from, Index width, Index groups, char* to,
                     Index micro_panel_bytes) {
  for (Index line = 0; line < from.micro_panels * from.width; line += kLanes) {
    char* lines = to + line / width * micro_panel_bytes + 4 * (line % width);
    for (Index group = 0; group < groups; group += kLanes)
      transpose(from.data + line * from.stride + 4 * group, from.stride,
                groups - group < kLanes ? groups - group : kLanes, lines + 4 * width * group,
                4 * width);
  }
}

// For layouts in which each group is a whole row of a tile register.
void deal_lines(const Lines& from, Index width, Index groups, char* to, Index micro_panel_bytes) {
  for (Index line = 0; line < from.micro_panels * from.width; ++line) {
    char* first = to + line / width * micro_panel_bytes + kBytes * (line % width);
    for (Index group = 0; group < groups; ++group)
      store(first + kBytes * width * group, load(from.data + line * from.stride + kBytes * group));
  }
}

// Rounds up to 32 floats. It returns false instead if one is subnormal, since the instruction would
// take that as zero.
[[gnu::always_inline]] inline bool round_to_bfloat16(const char* from, char* to,
                                                     __mmask32 present) {
  constexpr int kSubnormal = 0x20;
  const __m512 low = _mm512_maskz_loadu_ps(static_cast<__mmask16>(present), from);
  const __m512 high = _mm512_maskz_loadu_ps(present >> kLanes, from + kBytes);
  if (_kortestz_mask16_u8(_mm512_fpclass_ps_mask(low, kSubnormal),
                          _mm512_fpclass_ps_mask(high, kSubnormal)) == 0)
    return false;
  _mm512_mask_storeu_epi16(to, present, (__m512i)_mm512_cvtne2ps_pbh(high, low));
  return true;
}

}  // namespace

void activate_with_avx512(const Block& values, Activation activation) {
  activate(values, activation);
}

void convert_with_avx512(const Matrix& from, const Matrix& to, Index rows, Index cols) {
  const bool rounds_rows = from.type == Type::f32 && to.type == Type::bf16 && !from.swapped &&
                           !to.swapped && from.col_stride == 4 && to.col_stride == 2;
  if (!rounds_rows) return kAvx2Elements.convert(from, to, rows, cols);
  constexpr Index kStep = 2 * kLanes;
  const Index whole = cols / kStep * kStep;
  const __mmask32 rest = (1U << (cols - whole)) - 1;
  for (Index row = 0; row < rows; ++row) {
    char* const in = from.data + row * from.row_stride;
    char* const out = to.data + row * to.row_stride;
    Index done = 0;
    while (done < whole && round_to_bfloat16(in + 4 * done, out + 2 * done, ~0U)) done += kStep;
    if (done == cols || (done == whole && round_to_bfloat16(in + 4 * done, out + 2 * done, rest)))
      continue;
    kAvx2Elements.convert({in + 4 * done, 0, 4, Type::f32}, {out + 2 * done, 0, 2, Type::bf16}, 1,
                          cols - done);
  }
}

void interleave_with_avx512(const Lines& from, const Layout& layout, char* to,
                            Index micro_panel_bytes) {
  const Index group_bytes = layout.group * size_of(layout.type);
  const Index groups = from.depth / layout.group;
  if (from.along_depth && group_bytes == kBytes && size_of(layout.type) <= 2)
    return deal_lines(from, layout.width, groups, to, micro_panel_bytes);
  if (layout.group == 1 || group_bytes != 4 || from.width % kLanes != 0)
    return kAvx2Elements.interleave(from, layout, to, micro_panel_bytes);
  if (from.along_depth) return transpose_lines(from, layout.width, groups, to, micro_panel_bytes);
  (layout.group == 2 ? merge_rows<2> : merge_rows<4>)(from, layout.width, to, micro_panel_bytes);
}

}  // namespace sfc
