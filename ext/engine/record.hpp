// The record of calls and their times, for `sfc_blas.record` and `sfc-blas run --report`.
//
// It is a table of fixed size in shared memory, keyed by each call's description. So it is bounded
// and takes no lock, forked children add to it, and a process that is killed loses nothing. If
// SFC_BLAS_RECORD names a file, the table lies in that file and recording is always on.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "core/range.hpp"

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

// These calls nest. The outermost `open_record` starts with an empty table.
void open_record();
void close_record();

std::vector<RecordRow> record_rows();

// Reads the record that other processes wrote to a file. Throws std::system_error.
std::vector<RecordRow> record_rows(const std::string& path);

}  // namespace sfc
