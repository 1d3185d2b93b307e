#include "plan/costs.hpp"

#include <algorithm>

// All constants here are in cycles, and were fitted to measurements on Zen 3 unless they say
// otherwise.
namespace sfc {
namespace {

double transposing(Index rows, Index cols, const PlanContext& context) {
  constexpr double kCallCycles = 100;
  constexpr double kScalarCycles = 1.5;  // for each element, if a side is shorter than a vector
  constexpr double kElementCycles = 0.3;
  constexpr double kByteCycles = 0.08;
  const double each = kElementCycles + kByteCycles * real(size_of(context.kernel.a.type));
  const bool is_scalar = std::min(rows, cols) < context.kernel.lanes;
  return kCallCycles + real(rows) * real(cols) * (is_scalar ? std::max(each, kScalarCycles) : each);
}

// A column-major A with long columns is packed, and beyond L2 the kernel has to wait for that.
double packing_a(const Shape& shape, const PlanContext& context) {
  constexpr double kCyclesPerByte = 0.2;
  const Index column_bytes = shape.m * size_of(context.kernel.a.type);
  const bool is_packed = !shape.a.along_depth && column_bytes > context.thresholds.short_line_bytes;
  const double bytes = real(column_bytes) * real(shape.k);
  return is_packed && bytes > 2 * real(context.cpu.l2) ? kCyclesPerByte * bytes : 0;
}

double finishing(const Shape& shape, const PlanContext& context) {
  constexpr double kDearerThanPacking = 1.5;
  return shape.c_by_rows || shape.n == 1
             ? 0
             : kDearerThanPacking * transposing(shape.m, shape.n, context);
}

}  // namespace

double inner_cycles(const Shape& shape, const PlanContext& context) {
  constexpr double kMultiplyCycles = 0.56;
  constexpr double kLoadCycles = 0.6;
  constexpr double kBlockCycles = 6;
  const double parts = real(parts_of(context.kernel.accumulator_type));
  if (shape.n == 1 && shape.k <= kScalarDepth && (shape.a.along_depth || shape.m == 1))
    return real(shape.m) * (1 + kMultiplyCycles * parts * real(shape.k));
  const double rows = real(std::min<Index>(shape.m, 3));  // of one register block
  const double cols = std::min(real(shape.n), 4 / parts);
  const double step =
      std::max(kMultiplyCycles, kLoadCycles * (rows + cols) / (rows * cols * parts));
  // Adding up the lanes of a vector takes one more step if it is twice as wide. Zen 5.
  const double lane_sum = 0.6 + 0.7 * real(context.thresholds.width);
  const double each = parts * (real(ceil_div(shape.k, context.kernel.lanes)) * step + lane_sum) +
                      kBlockCycles / (rows * cols);
  return real(shape.m) * real(shape.n) * each +
         (shape.a.along_depth ? 0 : transposing(shape.m, shape.k, context)) +
         (shape.b.along_depth ? 0 : transposing(shape.n, shape.k, context)) +
         finishing(shape, context);
}

double outer_cycles(const Shape& shape, const PlanContext& context) {
  constexpr double kMultiplyCycles = 0.5;
  // with only one vector of B, broadcasting A is the limit
  constexpr double kBroadcastCycles = 0.7;
  constexpr double kLeastStepCycles = 1.5;
  constexpr double kMaskedStoreCycles = 2;
  const double lines = real(shape.m * parts_of(context.kernel.accumulator_type));
  const double vectors = real(ceil_div(shape.n, context.kernel.lanes));
  const double step = std::max(
      kLeastStepCycles, lines * vectors * (vectors == 1 ? kBroadcastCycles : kMultiplyCycles));
  const double storing = vectors + (shape.n < context.kernel.lanes ? kMaskedStoreCycles : 0);
  return real(shape.k) * step + real(shape.m) * storing + packing_a(shape, context) +
         (shape.b.along_depth && shape.n > 1 && shape.k > 1 ? transposing(shape.n, shape.k, context)
                                                            : 0) +
         finishing(shape, context);
}

}  // namespace sfc
