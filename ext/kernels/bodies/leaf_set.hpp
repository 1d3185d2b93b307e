// Gathers the leaves for one instruction set.
#pragma once

#include "kernels/bodies/direct_kernel.hpp"
#include "kernels/bodies/lane_leaves.hpp"
#include "kernels/bodies/probe_leaf.hpp"
#include "kernels/bodies/reduction_leaf.hpp"
#include "kernels/bodies/substitution_leaf.hpp"
#include "kernels/bodies/triangular_leaf.hpp"
#include "kernels/bodies/unblocked_leaves.hpp"

namespace sfc {
namespace {

template <class Ops, int kParts, int kRows>
constexpr Leaves leaves_of() {
  using Triangles = TriangularLeaf<Ops, kParts, kRows>;
  using Unblocked = UnblockedLeaves<Ops, kParts>;
  return {__builtin_ctz(Ops::kLanes / kParts),
          Triangles::kStripCols,
          &DirectKernel<Ops, kParts, 3 * kRows>::multiply,
          &Triangles::apply,
          &SubstitutionLeaf<Ops, kParts>::solve,
          &Unblocked::lu,
          &Unblocked::cholesky,
          &Unblocked::qr,
          {&ReductionLeaf<Ops, kParts, kRows / kParts, Form::tridiagonal>::take_step,
           &ReductionLeaf<Ops, kParts, larger(4 / kParts, kRows / 2), Form::bidiagonal>::take_step},
          &ColumnSpan<Ops, kParts>::largest,
          {&ProbeLeaf<Ops, kParts, Method::lu>::extend,
           &ProbeLeaf<Ops, kParts, Method::cholesky>::extend},
          &BlockTransposer<Ops, kParts>::copy};
}

// A leaf keeps `kRows` rows of three vectors in registers.
template <class Single, class Double, int kRows>
constexpr LeafSet leaf_set() {
  return {{leaves_of<Single, 1, kRows>(), leaves_of<Double, 1, kRows>(),
           leaves_of<Single, 2, kRows>(), leaves_of<Double, 2, kRows>()},
          {AcrossLanes<Single, 1>::describe(), AcrossLanes<Double, 1>::describe(),
           AcrossLanes<Single, 2>::describe(), AcrossLanes<Double, 2>::describe()}};
}

}  // namespace
}  // namespace sfc
