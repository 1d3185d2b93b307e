// How C is cut into tiles, and which operands are packed.
#pragma once

#include "engine/plan.hpp"

namespace sfc {

// Up to this many rows of A, packing B costs more than reading it where it lies.
constexpr Index kFewRows = 12;

// Sets the tile sizes, the chunk depth and the packing of a plan that has its kernel.
void choose_tiles(const Shape& shape, const Cpu& cpu, int threads, Plan& plan);

}  // namespace sfc
