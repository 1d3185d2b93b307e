#include "contraction/schedule.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "contraction/estimates.hpp"

namespace sfc::contraction {
namespace {

// Summing as a product with ones is slower than estimated, since the engine packs the ones and
// multiplies where NumPy only adds. Many long rows of real numbers hide that. Zen 1.
double penalty_for_ones(const Product& product) {
  constexpr Index kManyRows = 256;
  constexpr Index kLongRow = 32;
  constexpr double kPenalty = 3;
  const bool is_hidden = product.m >= kManyRows && product.k >= kLongRow &&
                         (product.c.type == Type::f32 || product.c.type == Type::f64);
  return is_hidden ? 1 : kPenalty;
}

class Scheduler {
 public:
  Scheduler(std::vector<Tensor> operands, const Tensor& result, const PerLabel& sizes,
            bool may_loop)
      : schedule_{sizes, std::move(operands), {}},
        result_(result),
        wide_(is_narrow(result.type) ? Type::f32 : result.type),
        may_loop_(may_loop),
        open_(schedule_.tensors.size()) {
    std::iota(open_.begin(), open_.end(), 0);
  }

  Schedule follow(const Pairing& pairing) && {
    for (const std::vector<int>& positions : pairing) {
      std::vector<int> inputs = positions;
      for (int& input : inputs) input = open_[input];
      std::erase_if(open_, [&](int each) { return std::ranges::count(inputs, each) > 0; });
      LabelSet needed = result_.labels;
      for (const int other : open_) needed |= labels_of(other);
      if (inputs.size() == 2) {
        inputs[0] = summed_to(inputs[0], needed | labels_of(inputs[1]));
        inputs[1] = summed_to(inputs[1], needed | labels_of(inputs[0]));
      }
      open_.push_back(add_step(inputs, needed, open_.empty()));
    }
    return std::move(schedule_);
  }

 private:
  LabelSet labels_of(int tensor) const { return schedule_.tensors[tensor].labels; }

  // A label that no other tensor has is summed before the product, where it costs the least.
  int summed_to(int tensor, LabelSet needed) {
    return (labels_of(tensor) & ~needed) == 0 ? tensor : add_step({tensor}, needed, false);
  }

  int add_step(const std::vector<int>& inputs, LabelSet needed, bool is_last) {
    const PerLabel& sizes = schedule_.sizes;
    std::vector<Tensor> group;
    LabelSet all = 0;
    for (const int input : inputs) all |= group.emplace_back(schedule_.tensors[input]).labels;

    Labels order = numpy_loop_order(group, static_cast<int>(sizes.size()));
    std::erase_if(order, [&](int label) { return (all & needed & only(label)) == 0; });
    const bool loops_into_result = is_last && wide_ == result_.type;
    group.push_back(loops_into_result ? result_ : Tensor::dense(order, sizes, wide_));
    Tensor made = group.back();
    double nanoseconds = numpy_nanoseconds(group, sizes);

    std::optional<Lowering> lowering;
    if (inputs.size() <= 2) {
      lowering = lower(group[0], inputs.size() == 2 ? &group[1] : nullptr, is_last ? result_ : made,
                       !is_last, sizes);
      if (inputs.size() == 1) lowering->nanoseconds *= penalty_for_ones(lowering->product);
      if (may_loop_ && lowering->nanoseconds > nanoseconds) lowering.reset();
    }
    if (lowering) {
      nanoseconds = lowering->nanoseconds;
      made = is_last ? result_ : std::exchange(lowering->copies[2], std::nullopt).value_or(made);
    }
    if (is_last) schedule_.ends_in_result = lowering || loops_into_result;
    schedule_.nanoseconds += nanoseconds;
    schedule_.steps.push_back({inputs, lowering});
    schedule_.tensors.push_back(made);
    return static_cast<int>(schedule_.tensors.size()) - 1;
  }

  Schedule schedule_;
  const Tensor& result_;
  Type wide_;
  bool may_loop_;
  std::vector<int> open_;  // the tensors that no step has taken yet
};

}  // namespace

bool Schedule::uses_engine() const {
  return std::ranges::any_of(steps, [](const Step& step) { return step.lowering.has_value(); });
}

Schedule make_schedule(std::vector<Tensor> operands, const Tensor& result, const PerLabel& sizes,
                       bool may_loop, Pairing pairing) {
  if (pairing.empty()) {
    std::vector<LabelSet> labels(operands.size());
    std::ranges::transform(operands, labels.begin(), &Tensor::labels);
    pairing = choose_pairing(labels, result.labels, sizes);
  }
  return Scheduler(std::move(operands), result, sizes, may_loop).follow(pairing);
}

}  // namespace sfc::contraction
