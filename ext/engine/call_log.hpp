// Writes one call to the record and to the verbose log, if either of them is on.
#pragma once

#include "engine/record.hpp"
#include "engine/settings.hpp"
#include "plan/plan.hpp"
#include "runtime/clock.hpp"

namespace sfc {

// Returns a product's text in the record. The family is null if there was nothing to multiply.
std::string describe_product(const Shape& shape, const Family* family, Path path);

// Make one before the call starts, since it also takes the time.
class CallLog {
 public:
  CallLog() : is_on_(is_wanted()) {
    if (is_on_) start_ = Clock::now();
  }

  static bool is_wanted() { return settings().verbose || is_recording(); }
  bool is_on() const { return is_on_; }

  // Read this before describing the call, which takes as long as a small call does.
  double seconds() const { return seconds_since(start_); }

  // Call these only if it is on. The record has one row for all calls with the same `description`,
  // and only the verbose log shows the `details`. `plan` is null if there was nothing to multiply.
  static void write(const char* description, const char* details, double seconds);
  void write_product(const Shape& shape, const Plan* plan) const;

 private:
  bool is_on_;
  Clock::time_point start_;
};

}  // namespace sfc
