// What it costs to share work between threads, in cycles. Measured on Zen 3 and Zen 5.
#pragma once

namespace sfc {

// The least work that repays handing a share to another thread.
constexpr double kCyclesPerThread = 7e3;

// Less work than this does not repay waking a thread that sleeps.
constexpr double kCyclesToWake = 150e3;

}  // namespace sfc
