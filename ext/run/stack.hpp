// Running every product of a stack. A single product is a stack with no axes.
#pragma once

#include <array>

#include "plan/plan.hpp"
#include "runtime/interrupt.hpp"

namespace sfc {

constexpr int kMaxBatchRank = 64;

class Stack {
 public:
  // Simplifies the stack: drops axes of length 1, merges adjacent axes, and folds an axis into M or
  // N if the other operand is the same along it.
  // With `keeps_n`, nothing is folded into N.
  Stack(const Product& product, const Batch& batch, bool keeps_n);

  const Product& product() const { return product_; }
  Batch batch() const { return {axes_.data(), rank_}; }

  void run(const Plan& original, Interrupt& interrupt);
  void run_without_product(Interrupt& interrupt) const;
  bool packed_common_operand() const { return packed_common_operand_; }

 private:
  // Calls `visit(first, axis)` for each run of items along the innermost axis.
  template <class Visit>
  void for_each_row(Range items, const Visit& visit) const;
  template <class Visit>
  void for_each(const Visit& visit) const;
  Index count() const { return batch().count(); }
  void transpose();

  Product product_;
  // left uninitialised, since clearing it would slow small products
  std::array<Batch::Axis, kMaxBatchRank> axes_;
  int rank_ = 0;
  bool packed_common_operand_ = false;
};

}  // namespace sfc
