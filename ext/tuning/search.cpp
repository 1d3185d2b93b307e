#include "tuning/search.hpp"

#include <algorithm>
#include <cfenv>
#include <chrono>
#include <cmath>
#include <vector>

#include "run/driver.hpp"

namespace sfc {
namespace {

// If C has more bytes than this, only a corner of it is timed, which still has enough tiles for
// every thread.
constexpr Index kLargestOutput = Index{64} << 20;

constexpr std::chrono::duration<double> kShortestSample = std::chrono::microseconds(500);
constexpr Index kShallowestKBlock = 32;

// To replace the model's plan, another must be this much faster in all but one of the final rounds.
constexpr double kMargin = 1.01;
constexpr int kFinalRounds = 7;

// The caller's product, redirected into a buffer.
class Trial {
 public:
  Trial(const Product& product, const Tuner& tuner, Interrupt& interrupt)
      : product_(product), interrupt_(interrupt) {
    Product& p = product_;
    const Index size = size_of(p.c.type);
    while (p.m * p.n > kLargestOutput / size) {
      Index& longer = p.m > p.n ? p.m : p.n;
      longer /= 2;
      if (tuner.shape().is_triangular()) p.m = p.n;
    }
    output_ = Pages(p.m * p.n * size);
    p.c = tuner.shape().c_by_rows ? Matrix{output_.data(), p.n * size, size, p.c.type}
                                  : Matrix{output_.data(), size, p.m * size, p.c.type};
    p.beta = 0;
    p.sink = nullptr;
    if (tuner.model().transposed) p = p.transposed();
    std::fegetexceptflag(&flags_, FE_ALL_EXCEPT);
  }
  Trial(const Trial&) = delete;
  Trial& operator=(const Trial&) = delete;

  // An overflow in a trial's order of summation must not be reported to the caller.
  ~Trial() { std::fesetexceptflag(&flags_, FE_ALL_EXCEPT); }

  double seconds(const Plan& plan) {
    const Team team{plan.splits_batch ? 1 : plan.threads, interrupt_, nullptr, plan.topology};
    const auto start = Clock::now();
    for (int runs = 1;; ++runs) {
      run_product(product_, plan, team, workspace_);
      const std::chrono::duration<double> elapsed = Clock::now() - start;
      if (interrupt_.requested(0)) throw Interrupted();
      if (elapsed >= kShortestSample) return elapsed.count() / runs;
    }
  }

 private:
  Product product_;
  Interrupt& interrupt_;
  Pages output_;
  Workspace workspace_;
  std::fexcept_t flags_{};
};

// Each round drops the slower half, so close contenders are timed most often. Noise only ever adds
// time, so each plan counts with its shortest time.
const Plan& knockout(const std::vector<Plan>& plans, Trial& trial) {
  std::vector<std::pair<double, const Plan*>> field;
  field.reserve(plans.size());
  for (const Plan& plan : plans) field.emplace_back(INFINITY, &plan);
  while (field.size() > 1) {
    for (auto& [seconds, plan] : field) seconds = std::min(seconds, trial.seconds(*plan));
    std::ranges::sort(field);
    field.resize((field.size() + 1) / 2);
  }
  return *field.front().second;
}

// Times both again, since the best of many noisy times flatters the challenger.
bool beats(const Plan& challenger, const Plan& model, Trial& trial) {
  int losses = 0;
  for (int round = 0; round < kFinalRounds && losses <= 1; ++round) {
    const bool leads = round % 2 == 0;
    const double first = trial.seconds(leads ? challenger : model);
    const double second = trial.seconds(leads ? model : challenger);
    if ((leads ? second / first : first / second) < kMargin) ++losses;
  }
  return losses <= 1;
}

}  // namespace

std::vector<Plan> candidates(const Tuner& tuner) {
  std::vector<Plan> plans{tuner.model()};
  const auto add = [&](const std::optional<Plan>& plan) {
    if (plan && plan->k_block_depth() >= kShallowestKBlock &&
        std::ranges::none_of(plans, [&](const Plan& other) { return same_knobs(*plan, other); }))
      plans.push_back(*plan);
  };
  const Index threads = tuner.model().splits_batch ? 1 : tuner.options().threads;
  for (const Index layers : std::initializer_list<Index>{tuner.model().k_layers, 1, 2, 3, 4, 6, 8,
                                                         threads, 2 * threads, 4 * threads}) {
    const std::optional<Plan> layered = tuner.with_knobs(layers, 0);
    if (!layered) continue;
    add(tuner.with_knobs(layers, 1));
    for (const Index quarters : {1, 2, 3, 4, 6, 8, 16})
      add(tuner.with_knobs(layers, ceil_div(layered->k_block_factor * quarters, 4)));
  }
  return plans;
}

Plan fastest_plan(const Tuner& tuner, const Product& product, Interrupt& interrupt) {
  const Plan& model = tuner.model();
  const std::vector<Plan> plans = candidates(tuner);
  if (plans.size() == 1) return model;
  Trial trial(product, tuner, interrupt);
  // This untimed run takes the page faults of the buffer and the largest scratch, and wakes the
  // threads.
  trial.seconds(*std::ranges::max_element(plans, {}, &Plan::k_layers));
  const Plan& best = knockout(plans, trial);
  return !same_knobs(best, model) && beats(best, model, trial) ? best : model;
}

}  // namespace sfc
