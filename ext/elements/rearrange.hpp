// Moving elements without changing them: transposition, and interleaving into micro-panels.
#pragma once

#include <utility>

#include "elements/elements.hpp"
#include "elements/formats.hpp"

namespace sfc {
namespace {

#if defined(__AVX2__)
inline constexpr int kVectorBytes = 32;
#else
inline constexpr int kVectorBytes = 16;
#endif

// The address may lie outside any object, so it is formed as an integer.
inline void prefetch(const char* base, Index bytes) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(base) + bytes));
}

// Hardware prefetchers do not follow short rows that lie pages apart.
inline void prefetch_short_row(const char* row, Index stride, Index bytes) {
  // The distances are in rows, and longer for shorter rows. All four numbers are assumed.
  constexpr Index kLongRowBytes = 1024;
  constexpr Index kShortRowBytes = 256;
  constexpr Index kNear = 4;
  constexpr Index kFar = 12;
  if (bytes > kLongRowBytes || magnitude(stride) <= kShortRowBytes) return;
  const Index ahead = (bytes > kShortRowBytes ? kNear : kFar) * stride;
  for (Index byte = 0; byte < bytes + 63; byte += 64) prefetch(row, ahead + least(byte, bytes - 1));
}

template <class Visit>
void with_unsigned(Index bytes, const Visit& visit) {
  if (bytes == 1) return visit(std::uint8_t{});
  if (bytes == 2) return visit(std::uint16_t{});
  if (bytes == 4) return visit(std::uint32_t{});
  return visit(std::uint64_t{});
}

template <class T>
class Transposer {
 public:
  // to[col][row] = from[row][col]. The rows that follow `from` are prefetched.
  template <int kRows = 16 / sizeof(T)>
  static void run(const char* from, Index from_stride, char* to, Index to_stride, Index rows,
                  Index cols, Index ahead) {
    for (; rows >= kRows; rows -= kRows, from += kRows * from_stride, to += kRows * sizeof(T)) {
      strip<kRows>(from, from_stride, to, to_stride, cols, ahead);
    }
    if constexpr (kRows > 1) run<kRows / 2>(from, from_stride, to, to_stride, rows, cols, ahead);
  }

 private:
  // NOLINTNEXTLINE(modernize-use-using): GCC needs a typedef
  typedef T Vector __attribute__((vector_size(kVectorBytes)));
  static constexpr Index kSize = sizeof(T);
  static constexpr int kLanes = kVectorBytes / kSize;
  static constexpr int kHalfLanes =
      16 / kSize;  // shuffles stay within 16 bytes, where they are cheap

  static constexpr int zip_source(int lane, int side) {
    const int within = lane % kHalfLanes;
    return (within % 2) * kLanes + (lane - within) + side * kHalfLanes / 2 + within / 2;
  }

  template <int kSide, int... kLane>
  static Vector zip(Vector a, Vector b, std::integer_sequence<int, kLane...> /*lanes*/) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, zip_source(kLane, kSide)...);
#else
    return __builtin_shuffle(a, b, Vector{zip_source(kLane, kSide)...});
#endif
  }

  // log2(kRows) perfect shuffles bring the elements of each column together.
  template <int kRows>
  static void strip(const char* from, Index from_stride, char* to, Index to_stride, Index cols,
                    Index ahead) {
    constexpr auto kAllLanes = std::make_integer_sequence<int, kLanes>();
    constexpr int kColsPerHalf = kHalfLanes / kRows;
    Index col = 0;
    for (; col + kLanes <= cols; col += kLanes) {
      Vector rows[kRows];
      SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
        rows[r] = read<Vector>(from + r * from_stride + col * kSize);
        prefetch(from + r * from_stride + col * kSize, ahead);
      }
      SFC_UNROLLED_FOR (int round = 1; round < kRows; round *= 2) {
        Vector zipped[kRows];
        SFC_UNROLLED_FOR (int r = 0; r < kRows / 2; ++r) {
          zipped[2 * r] = zip<0>(rows[r], rows[r + kRows / 2], kAllLanes);
          zipped[2 * r + 1] = zip<1>(rows[r], rows[r + kRows / 2], kAllLanes);
        }
        SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) rows[r] = zipped[r];
      }
      SFC_UNROLLED_FOR (int half = 0; half < kVectorBytes / 16; ++half) {
        SFC_UNROLLED_FOR (int r = 0; r < kRows; ++r) {
          store_columns<kRows>(rows[r], half,
                               to + (col + half * kHalfLanes + r * kColsPerHalf) * to_stride,
                               to_stride);
        }
      }
    }
    for (; col < cols; ++col) {
      for (int r = 0; r < kRows; ++r)
        write(to + col * to_stride + r * kSize, read<T>(from + r * from_stride + col * kSize));
    }
  }

  template <int kRows>
  static void store_columns(Vector vector, Index half, char* to, Index to_stride) {
    constexpr Index kColumnBytes = kRows * kSize;
    const char* bytes = reinterpret_cast<const char*>(&vector) + 16 * half;
    if (kColumnBytes == 16 || to_stride == kColumnBytes) {
      __builtin_memcpy(to, bytes, 16);
    } else {
      SFC_UNROLLED_FOR (Index i = 0; i < 16 / kColumnBytes; ++i) {
        __builtin_memcpy(to + i * to_stride, bytes + i * kColumnBytes, kColumnBytes);
      }
    }
  }
};

// Cuts each row into `count` pieces, and appends piece i to the i-th destination, in which each
// takes `room` bytes.
template <Index kBytes>
void deal_rows(const char* from, Index from_stride, Index rows, Index count, Index bytes,
               Index room, char* to, Index to_stride) {
  const Index size = kBytes > 0 ? kBytes : bytes;
  for (Index row = 0; row < rows; ++row, from += from_stride, to += room) {
    prefetch_short_row(from, from_stride, count * size);
    for (Index piece = 0; piece < count; ++piece) {
      if constexpr (kBytes > 0 &&
                    kBytes % kVectorBytes == 0) {  // GCC would copy 16 bytes at a time
                                                   // NOLINTNEXTLINE(modernize-use-using)
        typedef char Chunk __attribute__((vector_size(kVectorBytes)));
        SFC_UNROLLED_FOR (Index byte = 0; byte < kBytes; byte += kVectorBytes) {
          write(to + piece * to_stride + byte, read<Chunk>(from + piece * size + byte));
        }
      } else {
        __builtin_memcpy(to + piece * to_stride, from + piece * size, size);
      }
    }
  }
}

inline void deal(const char* from, Index from_stride, Index rows, Index count, Index bytes,
                 Index room, char* to, Index to_stride) {
  switch (bytes) {
    case 16: return deal_rows<16>(from, from_stride, rows, count, bytes, room, to, to_stride);
    case 24: return deal_rows<24>(from, from_stride, rows, count, bytes, room, to, to_stride);
    case 32: return deal_rows<32>(from, from_stride, rows, count, bytes, room, to, to_stride);
    case 48: return deal_rows<48>(from, from_stride, rows, count, bytes, room, to, to_stride);
    case 64: return deal_rows<64>(from, from_stride, rows, count, bytes, room, to, to_stride);
    case 96: return deal_rows<96>(from, from_stride, rows, count, bytes, room, to, to_stride);
    case 128: return deal_rows<128>(from, from_stride, rows, count, bytes, room, to, to_stride);
    case 192: return deal_rows<192>(from, from_stride, rows, count, bytes, room, to, to_stride);
    default: return deal_rows<0>(from, from_stride, rows, count, bytes, room, to, to_stride);
  }
}

inline void interleave(const Lines& from, const Layout& layout, char* to, Index micro_panel_bytes) {
  const Index size = size_of(layout.type);
  const Index group_bytes = layout.group * size;
  const Index step_bytes = layout.width * group_bytes;
  const Index groups = from.depth / layout.group;
  if (from.along_depth) {
    const Index next_micro_panel = layout.width * from.stride;
    for (Index micro_panel = 0; micro_panel < from.micro_panels;
         ++micro_panel, to += micro_panel_bytes) {
      const char* lines = from.data + micro_panel * next_micro_panel;
      if (layout.width == 1) {
        __builtin_memcpy(to, lines, groups * group_bytes);
      } else if (group_bytes > 8) {
        deal(lines, from.stride, from.width, groups, group_bytes, group_bytes, to, step_bytes);
      } else {
        with_unsigned(group_bytes, [&]<class T>(T) {
          Transposer<T>::run(lines, from.stride, to, step_bytes, from.width, groups,
                             next_micro_panel);
        });
      }
    }
  } else if (layout.group == 1) {
    deal(from.data, from.stride, from.depth, from.micro_panels, from.width * size, step_bytes, to,
         micro_panel_bytes);
  } else {
    with_unsigned(size, [&]<class T>(T) {
      for (Index group = 0; group < groups; ++group) {
        for (Index micro_panel = 0; micro_panel < from.micro_panels; ++micro_panel) {
          Transposer<T>::run(
              from.data + group * layout.group * from.stride + micro_panel * layout.width * size,
              from.stride, to + micro_panel * micro_panel_bytes + group * step_bytes, group_bytes,
              layout.group, from.width, (layout.group + 8) * from.stride);
        }
      }
    });
  }
}

}  // namespace
}  // namespace sfc
