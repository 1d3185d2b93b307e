// Tiles small enough for many threads to share evenly.
#pragma once

#include "plan/plan.hpp"

namespace sfc {

// Shrinks the plan's tiles as little as will leave no thread a tenth more than its share of the
// layers' work, or else as far as helps.
void fit_tiles(Plan& plan, int threads);

}  // namespace sfc
