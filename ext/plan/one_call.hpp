// Planning for `Path::small`, where each band of C is a single kernel call, and anything that must
// be copied for it fits in the thread's own small buffer. With one thread, the band is all of C
// if that fits.
#pragma once

#include "plan/plan_builder.hpp"

namespace sfc {

struct Band {
  Index rows;
  Index cols;
};

Band band_of(const PlanBuilder& builder);
bool can_be_one_call(const PlanBuilder& builder);
void fill_one_call(PlanBuilder& builder);

}  // namespace sfc
