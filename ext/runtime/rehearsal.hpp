// Measures how well work that is planned for many threads is shared, on a machine that lacks them.
//
// During a rehearsal, the calling thread runs each job alone and times it. The model is that a job
// of T threads would take a T-th of that time, or as long as its steps that must follow one another
// if that is more. It leaves out waking the threads, and their competition for memory.
#pragma once

#include "runtime/clock.hpp"
#include "runtime/job.hpp"

namespace sfc {

class Rehearsal {
 public:
  Rehearsal();
  Rehearsal(const Rehearsal&) = delete;
  Rehearsal& operator=(const Rehearsal&) = delete;
  ~Rehearsal();

  // Returns this thread's, or null.
  static Rehearsal* current();

  void run(int threads, Job& job);

  // Runs a step of a job that no other such step can overlap.
  template <class Step>
  static void in_sequence(const Step& step) {
    Rehearsal* const rehearsal = current();
    const auto start = rehearsal != nullptr ? Clock::now() : Clock::time_point();
    step();
    if (rehearsal != nullptr) rehearsal->in_sequence_ += seconds_since(start);
  }

  struct Seconds {
    double all;
    double serial;  // what only one thread can do
    double modelled;
  };
  Seconds seconds() const;

 private:
  Clock::time_point start_ = Clock::now();
  double in_jobs_ = 0;
  double in_sequence_ = 0;
  double modelled_jobs_ = 0;
};

}  // namespace sfc
