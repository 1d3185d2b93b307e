// The direct path: a small product goes from its arguments to a kernel in a few comparisons.
//
// Describing a product and looking up its plan take longer than multiplying two 12 x 12 matrices.
// So this handler stands in front of the planner, and declines whatever a plan could make faster.
// It is inline, so that a caller's `Product` never has to exist in memory.
#pragma once

#include <algorithm>

#include "core/product.hpp"
#include "core/sharing.hpp"
#include "kernels/families.hpp"
#include "kernels/leaves.hpp"

namespace sfc {

inline const Leaves& leaves_for(Type type, const Family& family) {
  return family.set->leaves->single[leaf_index(type)];
}

// Returns null if the options rule out the direct path.
const Family* family_for_direct(const Options& options);

// Whether a direct kernel can take the product, and is faster than a plan.
[[gnu::always_inline]] inline bool suits_direct_kernel(const Product& p, const Family& family) {
  // A thinner product leaves so many lanes and registers empty that inner products or longer strips
  // would beat this kernel. It comes here only up to this many steps, which are multiply-adds of
  // vectors. That is about as long as a plan takes. Assumed.
  constexpr Index kLeastSide = 8;
  constexpr Index kMostThinSteps = 2000;
  constexpr double kStepsPerCycle = 2;
  if (p.alpha == 0.0 || !is_aligned(p.a) || !is_aligned(p.b) || !is_aligned(p.c)) return false;
  if (((p.m - 1) | (p.n - 1) | (p.k - 1)) >> 4 == 0) return true;  // All sides are from 1 to 16.
  for (const Index side : {p.m, p.n, p.k}) {
    if (side < 1 || side > kLongestDirectSide) return false;
  }
  const Index vectors = ((p.n - 1) >> leaves_for(p.c.type, family).log2_lanes) + 1;
  const Index steps = std::max(p.m * parts_of(p.c.type), kLeastSide) * vectors * p.k;
  return std::min(p.m, p.n) < kLeastSide ? steps <= kMostThinSteps
                                         : real(steps) < kStepsPerCycle * 2 * kCyclesPerThread;
}

[[gnu::always_inline]] inline void run_direct_kernel(const Product& p, const Family& family) {
  leaves_for(p.c.type, family)
      .multiply({p.m,
                 p.n,
                 p.k,
                 {p.a.data, p.a.row_stride, p.a.col_stride},
                 {p.b.data, p.b.row_stride, p.b.col_stride},
                 p.c.data,
                 p.c.row_stride,
                 {p.alpha.real(), p.alpha.imag()},
                 {p.beta.real(), p.beta.imag()},
                 p.a.conjugate,
                 p.b.conjugate,
                 p.computed});
}

// Multiplies and returns true, or declines. The rows of C must be contiguous, and B must be so in
// one direction. All three have the same type, which has leaves. Nothing else of `p` is applied but
// alpha, beta and the triangle, and the call is not counted.
[[gnu::always_inline]] inline bool multiply_directly(const Product& p, const Family& family) {
  if (!suits_direct_kernel(p, family)) return false;
  run_direct_kernel(p, family);
  return true;
}

// The same for any product, if the options allow it. Returns the family that ran, or null.
const Family* multiply_directly(const Product& product, const Options& options);

}  // namespace sfc
