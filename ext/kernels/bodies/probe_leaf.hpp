// The probe of a factor's pivots, which linalg/pivots.hpp explains.
//
// It is a substitution whose right side is chosen on the way, so for one matrix it goes as the
// substitution leaf does: a block of columns first takes the rows above it in vectors, and then
// finishes its own small triangle.
#pragma once

#include "kernels/bodies/number.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/leaves.hpp"

namespace sfc {
namespace {

// One column of U, from the top down to its pivot.
template <class Ops, int kParts, Method kMethod>
struct ProbedColumn {
  using N = Number<Ops, kParts>;
  using Vector = typename Ops::Vector;

  N rest{};
  Vector size{};  // the largest magnitude or, for Cholesky's method, the sum of squares

  void add(N x, N entry) {
    rest = rest.minus_product(x, entry);
    size = kMethod == Method::lu ? N::larger(size, entry.magnitude()) : size + entry.squared_norm();
  }

  // Returns the column's element of the probe.
  N finish(N pivot) const {
    const Vector root = N::larger(Vector{}, pivot.re);
    const Vector side = kMethod == Method::lu ? N::larger(size, pivot.magnitude())
                                              : Ops::square_root(size + root * root);
    return exact_divisor_of(pivot).divide({rest.re + (rest.re < 0 ? -side : side), rest.im});
  }

  static typename N::Integers passes(N x, N pivot, double limit) {
    const auto is_small = x.magnitude() < static_cast<typename Ops::Unit>(limit);
    return kMethod == Method::lu ? is_small : is_small & (pivot.re > 0);
  }
};

template <class Ops, int kParts, Method kMethod>
class ProbeLeaf {
 public:
  static bool extend(const Matrix& u, Range pivots, void* probe, double limit) {
    ProbeLeaf leaf(u, probe);
    bool passes = true;
    for (Index first = pivots.begin; first < pivots.end; first += kBlock) {
      const Range block{first, smaller(first + kBlock, pivots.end)};
      // The vectors of a short block start earlier, so that they stay within the matrix.
      const Index start = larger(block.end - kBlock, 0);
      if (u.col_stride == kSize) {
        leaf.add_along_rows(first, start);
      } else {
        for (int i = 0; i < kBlock; i += kColumnsAtOnce) leaf.add_along_columns(first, start, i);
      }
      passes &= leaf.finish(block, first - start, limit);
    }
    return passes;
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using E = Elements<Ops, kParts>;
  static constexpr Index kSize = kParts * sizeof(Unit);
  static constexpr Index kBlock = larger(8 / kParts, E::kCount);
  static constexpr int kColumnsAtOnce = 4;
  static constexpr bool kIsLu = kMethod == Method::lu;

  ProbeLeaf(const Matrix& u, void* probe) : u_(u), x_(static_cast<Unit*>(probe)) {}

  Unit* x(Index row) const { return x_ + row * kParts; }
  const Unit* at(Index row, Index col) const {
    return reinterpret_cast<const Unit*>(u_.data + row * u_.row_stride + col * u_.col_stride);
  }

  static Vector grown(Vector sizes, Vector entries) {
    return kIsLu ? N::larger(sizes, E::magnitudes(entries)) : sizes + entries * entries;
  }

  // Each of these two takes the first `rows` rows of the columns from `start` on.
  void add_along_rows(Index rows, Index start) {
    constexpr int kVectors = kBlock / E::kCount;
    Vector rests[kVectors] = {};
    Vector sizes[kVectors] = {};
    for (Index row = 0; row < rows; ++row) {
      SFC_UNROLLED_FOR (int v = 0; v < kVectors; ++v) {
        const Vector entries = Ops::load(at(row, start) + v * Ops::kLanes);
        rests[v] = E::minus_product(rests[v], entries, N::broadcast(x(row)));
        sizes[v] = grown(sizes[v], entries);
      }
    }
    SFC_UNROLLED_FOR (int v = 0; v < kVectors; ++v) {
      if constexpr (kParts == 2 && !kIsLu) sizes[v] += exchanged<1>(sizes[v]);
      Ops::store(rests_[v * E::kCount], rests[v]);
      Ops::store(sizes_[v * E::kCount], sizes[v]);
    }
  }

  void add_along_columns(Index rows, Index start, int first) {
    Vector rests[kColumnsAtOnce][kParts] = {};
    Vector sizes[kColumnsAtOnce] = {};
    for (Index row = 0; row < rows; row += E::kCount) {
      const Vector values = Ops::load(x(row));
      const Vector factors[] = {values * E::conjugator(), exchanged<1>(values)};
      SFC_UNROLLED_FOR (int i = 0; i < kColumnsAtOnce; ++i) {
        const Vector entries = Ops::load(at(row, start + first + i));
        SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part)
          rests[i][part] -= entries * factors[part];
        sizes[i] = grown(sizes[i], entries);
      }
    }
    SFC_UNROLLED_FOR (int i = 0; i < kColumnsAtOnce; ++i) {
      SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part)
        rests_[first + i][part] = E::sum(rests[i][part])[0];
      sizes_[first + i][0] = (kIsLu ? E::maximum(sizes[i]) : E::sum(sizes[i]))[0];
    }
  }

  bool finish(Range block, Index skipped, double limit) const {
    N solved[kBlock];
    auto passes = typename N::Integers{} - 1;
    SFC_UNROLLED_FOR (int i = 0; i < kBlock; ++i) {
      const Index col = block.begin + i;
      if (col == block.end) return passes[0] != 0;
      ProbedColumn<Ops, kParts, kMethod> column{N::broadcast(rests_[skipped + i]),
                                                Ops::broadcast(sizes_[skipped + i])};
      SFC_UNROLLED_FOR (int k = 0; k < i; ++k)
        column.add(solved[k], N::broadcast(at(block.begin + k, col)));
      const N pivot = N::broadcast(at(col, col));
      solved[i] = column.finish(pivot);
      solved[i].store_first(x(col));
      passes &= decltype(column)::passes(solved[i], pivot, limit);
    }
    return passes[0] != 0;
  }

  Matrix u_;
  Unit* x_;
  // What the rows above a block give each of its columns.
  Unit rests_[kBlock][kParts];
  Unit sizes_[kBlock][kParts];
};

}  // namespace
}  // namespace sfc
