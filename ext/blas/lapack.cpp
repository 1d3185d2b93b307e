#include "blas/lapack.hpp"

#include <algorithm>

#include "blas/entry.hpp"
#include "blas/lapack_reader.hpp"
#include "engine/stats.hpp"
#include "runtime/scratch.hpp"
#include "runtime/stack.hpp"

namespace sfc::blas {
namespace {

constexpr const char* kHostIsFaster = "too small or too thin to gain";

bool has_wide_vectors() {
  constexpr int kLog2LanesOfAvx512 = 4;
  return leaves_for(Type::f32, *settings().with_leaves).log2_lanes >= kLog2LanesOfAvx512;
}

// Whether we are faster than OpenBLAS, as measured on Ice Lake with AVX-512 and with AVX2. A small
// call does not repay our buffers and our checks, and one that is bound by memory does not repay a
// copy.
bool beats_host(const LapackArguments& given) {
  const LapackReader reader(given);
  const Index rows = reader.rows();
  const Index cols = reader.integer(Argument::n);
  const Index sides = reader.integer(Argument::nrhs);
  const auto [side, length] = std::minmax(rows, cols);
  if (is_driver(given.routine)) {  // Zen 5
    const double work = real(length) * real(side) * real(side + 4);
    return work * (is_complex(given.type) ? 3 : 1) >=
           (given.routine == Lapack::gelsd ? 1500 : 4000);
  }
  // We copy at least 16 columns at a time, and the host needs no memory at all.
  if (real(length) * real(16 * size_of(given.type)) > real(kSharedScratchLimit / 2)) return false;
  switch (given.routine) {
    case Lapack::getrf:
    case Lapack::gesv: return side >= 24 && rows <= (side < 200 ? 2 : 25) * side;
    case Lapack::potrf:
    case Lapack::posv: return side >= (has_wide_vectors() ? 80 : 144);
    case Lapack::getrs:
    case Lapack::trtrs: return side >= 8 && side * (sides - 1) >= 100;
    case Lapack::potrs: return side >= 56 || (side >= 16 && sides >= 16);
    case Lapack::getri:
    case Lapack::potri:
    case Lapack::trtri: return side >= 24;
    case Lapack::geqrf:
    case Lapack::gelqf: return side >= (is_complex(given.type) && length > 1000 ? 32 : 16);
    case Lapack::sytrd:
    case Lapack::gebrd: return side * parts_of(given.type) >= 20;
    case Lapack::orgqr:
    case Lapack::orgql:
    case Lapack::orglq: return side >= (is_complex(given.type) && !has_wide_vectors() ? 72 : 16);
    default: return reader.integer(Argument::k) >= 40;
  }
}

[[gnu::noinline]] void record_fallback(const LapackArguments& given, const char* reason) {
  constexpr double kMultiplyAddsOfBriefCall = 1e5;
  const linalg::LapackCall call = LapackReader(given).call();
  const auto describe = [&] {
    return std::string(reason) + kReasonEnd + name_of(given.routine, is_complex(given.type)) + " " +
           name_of(given.type) + " (" + std::to_string(call.m) + ", " + std::to_string(call.n) +
           ")";
  };
  const auto work = [&] {
    call_fortran(given.host, given.words);
    return true;
  };
  if (reason == kHostIsFaster && linalg::multiply_adds_of(call) < kMultiplyAddsOfBriefCall) {
    record_brief_call(describe, work, given.routine, given.type, call.m, call.n);
  } else {
    const auto start = Clock::now();
    work();
    const double seconds = seconds_since(start);
    record_call(describe(), seconds);
  }
}

// Our routines stand aside while the host works, so that its verdict is all its own.
void fall_back(const LapackArguments& given, const char* reason) {
  const HandingBack handing_back;
  const LapackReader reader(given);
  const bool has_work = reader.integer(Argument::n) != 0 && !reader.is_workspace_query();
  if (!has_work) return call_fortran(given.host, given.words);
  count_fallback();
  is_recording() ? record_fallback(given, reason) : call_fortran(given.host, given.words);
}

linalg::LapackOutcome run_on_ample_stack(const linalg::LapackCall& call, bool may_decline) {
  linalg::LapackOutcome outcome;
  run_for_c(name_of(call.routine, false), call.a.type, [&](const Options& options) {
    with_ample_stack([&] { outcome = linalg::run_lapack(call, options, may_decline); });
  });
  return outcome;
}

// Returns as `run_here` does. An unusual call is no fallback, since the host's driver brings its
// steps to us.
[[gnu::noinline]] const char* run_driver(const LapackArguments& given) {
  const LapackReader reader(given);
  const bool is_usual = reader.has_best_workspaces() && reader.letter(Argument::jobz) != 'O';
  if (reader.integer(Argument::info) != 0)
    return nullptr;  // The host has reported the bad argument.
  const linalg::LapackCall call = reader.call();
  if (!is_usual || call.host == nullptr || call.m == 0 || call.n == 0) {
    call_fortran(given.host, given.words);
    return nullptr;
  }
  const linalg::LapackOutcome outcome = run_on_ample_stack(call, true);
  reader.set_integer(Argument::rank, outcome.rank);
  return outcome.why_declined;
}

// Returns why the host should take the call after all, or null.
[[gnu::noinline]] const char* run_here(const LapackArguments& given, int& bad_position) {
  const LapackReader reader(given);
  const bool has_host = given.host != nullptr;
  if (const int position = reader.first_bad_argument(); position != 0) {
    if (has_host) return kSeemsInvalid;
    reader.set_integer(Argument::info, -position);
    bad_position = position;
    return nullptr;
  }
  linalg::LapackOutcome outcome;
  if (!reader.is_workspace_query()) outcome = run_on_ample_stack(reader.call(), has_host);
  if (outcome.why_declined != nullptr) return outcome.why_declined;
  reader.set_integer(Argument::info, outcome.info);
  reader.set_workspace_size();
  return nullptr;
}

}  // namespace

[[gnu::flatten]] int sfc_blas_run_lapack(const LapackArguments& given) {
  // A later call may go to the host, so the host also says how much workspace to bring.
  const bool is_ours =
      given.host == nullptr ||
      ((beats_host(given) || !falls_back_by_size() || thread_options().reproducible) &&
       !LapackReader(given).is_workspace_query());
  int bad_position = 0;
  const char* const reason = !is_ours                   ? kHostIsFaster
                             : is_driver(given.routine) ? run_driver(given)
                                                        : run_here(given, bad_position);
  if (reason != nullptr) fall_back(given, reason);
  return bad_position;
}

}  // namespace sfc::blas
