// Solving with a triangular matrix for a single right side.
//
// One column of B would leave all lanes but one empty, so here the vectors run along the lines of
// T, whichever are contiguous. The unknowns are found a block at a time. With contiguous rows, a
// block first takes what the known ones add to it, as inner products. With contiguous columns, it
// is afterwards subtracted from those that are still unknown.
#pragma once

#include "kernels/bodies/number.hpp"
#include "kernels/bodies/runs.hpp"
#include "kernels/leaves.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts>
class SubstitutionLeaf {
 public:
  static void solve(const Triangular& t, const Matrix& b) {
    const SubstitutionLeaf leaf(t, b);
    const bool by_rows = t.matrix.col_stride == kSize;
    // A shorter block comes last or first, so that the vectors always cover whole blocks.
    Index count = by_rows ? smaller(kBlock, t.side) : (t.side - 1) % kBlock + 1;
    for (Index done = 0; done < t.side; done += count, count = smaller(kBlock, t.side - done)) {
      const Range block = leaf.rows_of({done, done + count});
      if (by_rows) leaf.subtract_known(block, leaf.rows_of({0, done}));
      leaf.substitute(block);
      if (!by_rows) leaf.subtract_from_unknown(block, leaf.rows_of({done + count, t.side}));
    }
  }

 private:
  using Unit = typename Ops::Unit;
  using Vector = typename Ops::Vector;
  using N = Number<Ops, kParts>;
  using E = Elements<Ops, kParts>;
  static constexpr Index kSize = kParts * sizeof(Unit);
  static constexpr Index kBlock = larger(8 / kParts, E::kCount);

  SubstitutionLeaf(const Triangular& t, const Matrix& b)
      : t_(t),
        x_(reinterpret_cast<Unit*>(b.data)),
        conjugator_(t.matrix.conjugate ? E::conjugator() : Vector{} + 1) {}

  // The rows that are solved in these steps. An upper triangle starts from its last row.
  Range rows_of(Range steps) const {
    if (t_.stored == Triangle::lower) return steps;
    return {t_.side - steps.end, t_.side - steps.begin};
  }

  Unit* x(Index row) const { return x_ + row * kParts; }
  const Unit* at(Index row, Index col) const {
    return reinterpret_cast<const Unit*>(t_.matrix.data + row * t_.matrix.row_stride +
                                         col * t_.matrix.col_stride);
  }
  N entry(Index row, Index col) const {
    const N stored = N::broadcast(at(row, col));
    return t_.matrix.conjugate ? stored.conjugate() : stored;
  }
  Vector entries(Index row, Index col) const {
    return kParts == 2 ? Ops::load(at(row, col)) * conjugator_ : Ops::load(at(row, col));
  }

  void subtract_known(Range block, Range known) const {
    Vector sums[kBlock][kParts];
    SFC_UNROLLED_FOR (int i = 0; i < kBlock * kParts; ++i) sums[i / kParts][i % kParts] = Vector{};
    for (Index col = known.begin; col < known.end; col += E::kCount) {
      const Vector values = Ops::load(x(col));
      const Vector factors[] = {values * E::conjugator(), exchanged<1>(values)};
      SFC_UNROLLED_FOR (int r = 0; r < kBlock; ++r) {
        // Rows beyond the last repeat it, and are never stored.
        const Vector line = entries(smaller(block.begin + r, block.end - 1), col);
        SFC_UNROLLED_FOR (int part = 0; part < kParts; ++part)
          sums[r][part] = Ops::multiply_add(sums[r][part], line, factors[part]);
      }
    }
    SFC_UNROLLED_FOR (int i = 0; i < kBlock * kParts; ++i) {
      if (block.begin + i / kParts < block.end)
        x(block.begin)[i] -= E::sum(sums[i / kParts][i % kParts])[0];
    }
  }

  void subtract_from_unknown(Range block, Range unknown) const {
    for (Index row = unknown.begin; row < unknown.end; row += E::kCount) {
      Vector rest = Ops::load(x(row));
      SFC_UNROLLED_FOR (int i = 0; i < kBlock; ++i) {
        const Index col = block.begin + i;
        if (col < block.end) rest = E::minus_product(rest, entries(row, col), N::broadcast(x(col)));
      }
      Ops::store(x(row), rest);
    }
  }

  void substitute(Range block) const {
    const bool is_lower = t_.stored == Triangle::lower;
    const auto row_of = [&](Index i) { return is_lower ? block.begin + i : block.end - 1 - i; };
    N solved[kBlock];
    SFC_UNROLLED_FOR (int i = 0; i < kBlock; ++i) {
      if (block.begin + i == block.end) return;
      const Index row = row_of(i);
      N rest = N::broadcast(x(row));
      SFC_UNROLLED_FOR (int k = 0; k < i; ++k)
        rest = rest.minus_product(entry(row, row_of(k)), solved[k]);
      solved[i] = t_.diagonal == Diagonal::unit ? rest
                  : t_.diagonal == Diagonal::inverted
                      ? rest * entry(row, row)
                      : exact_divisor_of(entry(row, row)).divide(rest);
      solved[i].store_first(x(row));
    }
  }

  Triangular t_;
  Unit* x_;
  Vector conjugator_;  // of T's entries
};

}  // namespace
}  // namespace sfc
