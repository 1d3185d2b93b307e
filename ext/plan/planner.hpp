// The planner: a shape and a machine go in, and a `Plan` comes out.
//
// No single way to multiply suits every shape. Packing pays only if an operand is reused, a second
// thread only if there is enough work, and a tiny product cannot afford any set-up at all. So each
// product is planned in three steps:
//
//   1. The first strategy that applies sets the kernel, the threads,     strategies.cpp
//      the tile size, and which operands are read in place.
//   2. For each number of K layers, the tiles are fitted to the          planner.cpp
//      threads, and K is cut into blocks that suit the caches.
//   3. The model predicts the time of each, and the fastest wins.        model.hpp
//
// These are pure functions, which never see an operand's memory and measure nothing. So a plan can
// be cached, and can be made and tested for a machine that we do not have. Timing real products is
// left to tuning/, and following the plan to run/.
#pragma once

#include "plan/plan.hpp"

namespace sfc {

// `options.threads` is at least 1. Throws std::invalid_argument if a forced kernel cannot serve.
Plan make_plan(const Shape& shape, const Options& options, const Cpu& cpu,
               const RatesLookup& lookup = {});

// Too small for a second thread, whatever the limit.
bool is_tiny(const Shape& shape);

// The kernel in whose layout a right operand of `n` columns is packed ahead of its products.
const Kernel& kernel_for_weights(Type type, Index n, const Options& options, const Cpu& cpu);

}  // namespace sfc
