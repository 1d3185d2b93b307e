// The one body of the direct kernels, which multiply a small product from start to finish.
//
// They use the register blocks of vector_kernel.hpp, but have no tiles, panels or prefetches to set
// up, and apply beta themselves. C is cut into strips of a few vectors, and each strip into blocks
// of rows. A B whose rows are not contiguous is transposed onto the stack, one strip at a time.
//
// Lanes beyond the last column hold a quiet NaN, on which arithmetic raises no flag. So the flags
// are those of the plain sum, and the caller need not check them.
#pragma once

#include "kernels/bodies/number.hpp"
#include "kernels/bodies/transpose.hpp"
#include "kernels/leaves.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts, int kAccumulators>
class DirectKernel {
  using Narrow = NarrowOf<Ops>;

 public:
  static void multiply(const DirectProduct& product) {
    const Index width = product.n * kParts;
    if (width <= Narrow::kLanes) return multiply_strip<Narrow, 1>(product, 0, product.n);
    if (width <= Ops::kLanes) return multiply_strip<Ops, 1>(product, 0, product.n);
    multiply_strips(product);
  }

 private:
  using Unit = typename Ops::Unit;
  static constexpr Index kSize = kParts * sizeof(Unit);
  static constexpr int kMostVectors = kAccumulators > 12 ? 4 : 3;

  static constexpr Index rows_for(int vectors) {
    return smaller(kAccumulators / vectors, 8) / kParts;
  }

  // Where a strip's B lies, which may be a copy.
  struct Strip {
    const char* b;
    Index b_stride;
    Index cols;
  };

  // No strip is left with a single vector, so its last one can overlap the one before.
  [[gnu::noinline]] static void multiply_strips(const DirectProduct& product) {
    constexpr Index kCols = Ops::kLanes / kParts;
    static constexpr Table<void (*)(const DirectProduct&, Index, Index), kMostVectors - 1> kStrips(
        [](auto i) { return &multiply_strip<Ops, i + 2>; });
    for (Index col = 0, left = ceil_div(product.n, kCols); left > 0;) {
      const Index vectors = left == kMostVectors + 1 ? left - 2 : smaller(left, kMostVectors);
      kStrips.items[vectors - 2](product, col, smaller(vectors * kCols, product.n - col));
      col += vectors * kCols;
      left -= vectors;
    }
  }

  template <class Lanes, int V>
  [[gnu::always_inline]] static void multiply_strip(const DirectProduct& p, Index col, Index cols) {
    const Strip strip{p.b.data + col * p.b.col_stride, p.b.row_stride, cols};
    if (p.b.col_stride != kSize) return multiply_transposed<Lanes, V>(p, col, cols);
    if (p.m > rows_for(V) || p.computed != Triangle::both)
      return multiply_rows<Lanes, V>(p, col, strip);
    block_for<Lanes, V>(p.m)(p, p.a.data, strip, p.c + col * kSize, p.c_stride, reads_c(p));
  }

  template <class Lanes, int V>
  [[gnu::noinline]] static void multiply_transposed(const DirectProduct& p, Index col, Index cols) {
    using Vector = typename Lanes::Vector;
    constexpr Index kRowBytes = V * sizeof(Vector);
    auto* copy = static_cast<char*>(SFC_STACK_VECTORS(p.k * V));
    const Matrix from{const_cast<char*>(p.b.data) + col * p.b.col_stride, p.b.col_stride, kSize};
    // Whole vectors are copied, since a load cannot be served early from a partial store.
    p.k* kParts <= Narrow::kLanes
        ? BlockTransposer<Narrow, kParts>::copy_padded(from, {copy, kSize, kRowBytes}, cols, p.k)
        : BlockTransposer<Lanes, kParts>::copy_padded(from, {copy, kSize, kRowBytes}, cols, p.k);
    multiply_rows<Lanes, V>(p, col, {copy, kRowBytes, cols});
  }

  template <class Lanes, int V>
  [[gnu::noinline]] static void multiply_rows(const DirectProduct& p, Index col,
                                              const Strip& strip) {
    constexpr Index kRows = rows_for(V);
    const Range cols{col, col + strip.cols};
    const Index end = p.computed == Triangle::upper ? cols.end : p.m;
    for (Index row = p.computed == Triangle::lower ? col : 0, height = 0; row < end;
         row += height) {
      // Two medium blocks keep the multipliers busier than a full one and a thin one.
      const Index left = end - row;
      height = left > kRows && left < 2 * kRows ? (left + 1) / 2 : smaller(left, kRows);
      const char* a = p.a.data + row * p.a.row_stride;
      if (p.computed != Triangle::both && leaves(p.computed, {row, row + height}, cols)) {
        multiply_on_diagonal<Lanes, V>(p, a, strip, {row, row + height}, cols);
      } else {
        char* c = p.c + row * p.c_stride + col * kSize;
        block_for<Lanes, V>(height)(p, a, strip, c, p.c_stride, reads_c(p));
      }
    }
  }

  // The block goes through a buffer, so that the other triangle is neither read nor written.
  template <class Lanes, int V>
  [[gnu::noinline]] static void multiply_on_diagonal(const DirectProduct& p, const char* a,
                                                     const Strip& strip, Range rows, Range cols) {
    using E = Elements<Lanes, kParts>;
    typename Lanes::Vector buffer[rows_for(V) * V + 1];
    block_for<Lanes, V>(rows.size())(p, a, strip, reinterpret_cast<char*>(buffer),
                                     V * sizeof buffer[0], false);
    const bool is_upper = p.computed == Triangle::upper;
    for (Index row = rows.begin; row < rows.end; ++row) {
      const Index end = is_upper ? cols.end : smaller(row + 1, cols.end);
      for (Index col = is_upper ? larger(row, cols.begin) : cols.begin; col < end;
           col += E::kCount) {
        const auto lanes = static_cast<int>(smaller(end - col, E::kCount) * kParts);
        Unit* c = reinterpret_cast<Unit*>(p.c + row * p.c_stride) + col * kParts;
        auto sum = load_beside_nan<Lanes>(
            reinterpret_cast<Unit*>(buffer + (row - rows.begin) * V) + (col - cols.begin) * kParts,
            lanes);
        if (reads_c(p))
          with_factor<Lanes>(p.beta,
                             [&](auto times) { sum += times(load_beside_nan<Lanes>(c, lanes)); });
        Lanes::store(c, sum, lanes);
      }
    }
  }

  static bool reads_c(const DirectProduct& p) {
    return p.beta[0] != 0 || (kParts == 2 && p.beta[1] != 0);
  }

  // Calls `use(times)`, where `times(x)` multiplies by the factor. A real factor must not meet the
  // other part, where its zero would turn an infinity into NaN.
  template <class Lanes, class Use>
  [[gnu::always_inline]] static void with_factor(const double (&factor)[2], const Use& use) {
    using Vector = typename Lanes::Vector;
    const auto real = static_cast<Unit>(factor[0]);
    const auto imaginary = static_cast<Unit>(factor[1]);
    if (kParts == 1 || imaginary == 0) return use([&](Vector x) { return x * real; });
    use([&](Vector x) { return x * real + Elements<Lanes, kParts>::times_i(x) * imaginary; });
  }

  template <class Lanes, int V>
  static auto block_for(Index rows) {
    static constexpr Table<decltype(&multiply_block<Lanes, 1, V>), rows_for(V)> kBlocks(
        [](auto i) { return &multiply_block<Lanes, i + 1, V>; });
    return kBlocks.items[rows - 1];
  }

  template <class Lanes, int R, int V>
  static void multiply_block(const DirectProduct& p, const char* first_a, const Strip& strip,
                             char* c, Index c_stride, bool adds_c) {
    using Vector = typename Lanes::Vector;
    const auto width = static_cast<int>(strip.cols * kParts);
    const Index last = V == 1 ? 0 : strip.cols * kSize - Index{sizeof(Vector)};
    const auto place = [&](int v) { return v == V - 1 ? last : v * Index{sizeof(Vector)}; };
    const auto load = [&](const char* from) __attribute__((always_inline)) {
      const auto* units = reinterpret_cast<const Unit*>(from);
      return V == 1 ? load_beside_nan<Lanes>(units, width) : Lanes::load(units);
    };
    // The rows of A share two pointers and three offsets, to save integer registers.
    const Index a_line = p.a.row_stride;
    const Index a_step = p.a.col_stride;
    const Index b_step = strip.b_stride;
    const char* a[2] = {first_a, first_a + (R > 4 ? 4 * a_line : 0)};
    const char* b = strip.b;
    Vector block[R * kParts][V];
    SFC_UNROLLED_FOR (auto& line : block) {
      SFC_UNROLLED_FOR (Vector& sum : line) sum = Vector{};
    }
    Index steps = p.k;
    do {
      Vector line[V];
      SFC_UNROLLED_FOR (int v = 0; v < V; ++v) line[v] = load(b + place(v));
      SFC_UNROLLED_FOR (int i = 0; i < R * kParts; ++i) {
        const int r = i / kParts;
        const Vector factor =
            Lanes::broadcast(reinterpret_cast<const Unit*>(a[r / 4] + r % 4 * a_line) + i % kParts);
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v)
          block[i][v] = Lanes::multiply_add(block[i][v], factor, line[v]);
      }
      SFC_UNROLLED_FOR (int half = 0; half < (R > 4 ? 2 : 1); ++half) {
        a[half] += a_step;
        asm("" : "+r"(a[half]));  // stops the compiler from keeping a pointer for each row
      }
      b += b_step;
    } while (--steps != 0);

    const DirectProduct& late = *opaque(&p);
    Vector totals[R][V];
    const auto for_each_total = [&](const auto& visit) __attribute__((always_inline)) {
      char* row = c;
      SFC_UNROLLED_FOR (int r = 0; r < R; ++r, row += c_stride) {
        asm("" : "+r"(row));
        SFC_UNROLLED_FOR (int v = 0; v < V; ++v) visit(totals[r][v], row + place(v));
      }
    };
    SFC_UNROLLED_FOR (int i = 0; i < R * V; ++i) {
      Vector& total = totals[i / V][i % V] = block[i / V * kParts][i % V];
      if constexpr (kParts == 2)
        total = ComplexOps<Lanes>::join(late.conjugate_a, late.conjugate_b, total,
                                        block[i / V * 2 + 1][i % V]);
    }
    with_factor<Lanes>(
        late.alpha, [&](auto times) __attribute__((always_inline)) {
          SFC_UNROLLED_FOR (int i = 0; i < R * V; ++i)
            totals[i / V][i % V] = times(totals[i / V][i % V]);
        });
    // All of C is read before any is written, since the last vector may overlap another.
    if (adds_c) {
      with_factor<Lanes>(
          late.beta, [&](auto times) __attribute__((always_inline)) {
            for_each_total([&](Vector & total, char* out)
                               __attribute__((always_inline)) { total += times(load(out)); });
          });
    }
    for_each_total([&](Vector & total, char* out) __attribute__((always_inline)) {
      auto* units = reinterpret_cast<Unit*>(out);
      V == 1 ? Lanes::store(units, total, width) : Lanes::store(units, total);
    });
  }
};

}  // namespace
}  // namespace sfc
