// The driver: the loops of SFC-CA GEMM.
//
// A product is fast if its cores rarely have to fetch operands from beyond their own caches. The
// algorithm achieves that with two ideas. It visits the tiles of C along a space-filling curve, so
// each thread's tiles form a compact patch that needs few rows of A and columns of B. And it may
// split K into layers, each with its own copy of C, which gives each thread a larger and squarer
// patch at the price of adding the copies up. This is the paper's listing:
//
//   for each K block                                   k_block_factor of them
//     in parallel, for each layer and curve position   k_layers x tiles tasks
//       (row, col) = curve[position]
//       accumulators[layer][row, col] += A[row, layer, block] B[layer, block, col]
//   in parallel, for each tile
//     C[row, col] = the sum of its layers' accumulators, rounded once
//
// It differs from the paper's in three ways. The operands arrive unpacked, so the first task that
// needs a panel packs it. There is no barrier between K blocks or before the reduction; a task
// waits only for what it reads. And if the accumulators of all of C exceed the scratch limit, the
// curve is cut into segments that run one after another.
//
// The driver knows no element type and no instruction set, and decides nothing. The plan has made
// every choice, operands/ supplies the panels and the accumulators, and the kernel does the
// arithmetic.
#pragma once

#include <vector>

#include "plan/plan.hpp"
#include "run/curve.hpp"
#include "runtime/parallel_for.hpp"
#include "runtime/scratch.hpp"

namespace sfc {

// Scratch memory that consecutive products reuse.
struct Workspace {
  Scratch scratch;
  std::vector<Cell> segment;
};

// The product must already be transposed if the plan says so, and m, n and k must be positive.
// Once C has been touched, this throws nothing but Interrupted. The last tile prefetches `next`.
void run_product(const Product& product, const Plan& plan, const Team& team, Workspace& workspace,
                 PrefetchRanges next = {});

// Allocates now all that `run_product` needs for this shape on one thread.
void reserve_workspace(const Product& product, const Plan& plan, Workspace& workspace);

struct ScheduledTile {
  Index segment;
  int thread;
  Index layer;
  Cell cell;
};

// Returns the tiles that each thread computes in every K block, in order, if none is stolen.
std::vector<ScheduledTile> schedule_of(const Product& product, const Plan& plan);

}  // namespace sfc
