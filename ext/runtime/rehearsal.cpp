#include "runtime/rehearsal.hpp"

#include <algorithm>

namespace sfc {
namespace {

thread_local Rehearsal* own_rehearsal = nullptr;

}  // namespace

Rehearsal::Rehearsal() { own_rehearsal = this; }
Rehearsal::~Rehearsal() { own_rehearsal = nullptr; }
Rehearsal* Rehearsal::current() { return own_rehearsal; }

void Rehearsal::run(int threads, Job& job) {
  const auto start = Clock::now();
  const double earlier = in_sequence_;
  job.run(0);
  const double seconds = seconds_since(start);
  in_jobs_ += seconds;
  modelled_jobs_ += std::max(seconds / threads, in_sequence_ - earlier);
}

Rehearsal::Seconds Rehearsal::seconds() const {
  const double all = seconds_since(start_);
  return {all, all - in_jobs_ + in_sequence_, all - in_jobs_ + modelled_jobs_};
}

}  // namespace sfc
