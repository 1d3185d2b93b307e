// The record of calls and their times, for `sfc_blas.record` and `sfc-blas run --report`.
//
// It is a table of fixed size in shared memory, keyed by each call's description. So it is bounded
// and takes no lock, forked children add to it, and a process that is killed loses nothing. If
// SFC_BLAS_RECORD names a file, the table lies in that file and recording is always on.
#pragma once

#include <atomic>
#include <string>
#include <string_view>
#include <vector>

#include "core/range.hpp"
#include "runtime/clock.hpp"

namespace sfc {

// For a fallback, this character separates the reason from the description of the call.
constexpr char kReasonEnd = '\t';

struct RecordRow {
  std::string text;  // empty for the calls that found no room in the table
  Index calls;
  double seconds;
};

bool is_recording();

// Call this only while `is_recording()`. A long text is truncated.
void record_call(std::string_view text, double seconds);

struct Tally {
  std::atomic<Index> calls;
  std::atomic<Index> nanoseconds;
};

// Both return the tally of the row with this hash. If there is no such row, `find_tally` returns
// null and `add_tally` makes one.
Tally* find_tally(std::uint64_t hash);
Tally& add_tally(std::uint64_t hash, std::string_view text);

// Runs `work`, and records it unless it returns false. This is for a call that is quicker than
// writing its description. Its row is found by `key`, a few integers that determine that text, and
// after the row's first calls only a sample is timed.
template <class Describe, class Work>
bool record_brief_call(const Describe& describe, const Work& work, auto... key) {
  constexpr Index kPeriod = 31;  // a prime, so that it does not keep step with a caller's loop
  std::uint64_t hash = sizeof...(key);
  ((hash = (hash ^ hash >> 29 ^ static_cast<std::uint64_t>(key)) * 0x9E3779B97F4A7C15), ...);
  Tally* tally = find_tally(hash);
  const Index earlier = tally != nullptr ? tally->calls.load(std::memory_order_relaxed) : 0;
  const Index weight = earlier < kPeriod ? 1 : earlier % kPeriod == 0 ? kPeriod : 0;
  const auto start = weight > 0 ? Clock::now() : Clock::time_point();
  if (!work()) return false;
  const double seconds = weight > 0 ? real(weight) * seconds_since(start) : 0;
  if (tally == nullptr) tally = &add_tally(hash, describe());
  if (weight > 0) tally->nanoseconds += static_cast<Index>(1e9 * seconds);
  ++tally->calls;
  return true;
}

// These calls nest. The outermost `open_record` starts with an empty table.
void open_record();
void close_record();

std::vector<RecordRow> record_rows();

// Reads the record that other processes wrote to a file. Throws std::system_error.
std::vector<RecordRow> record_rows(const std::string& path);

}  // namespace sfc
