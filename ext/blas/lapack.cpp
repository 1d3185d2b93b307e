#include "blas/lapack.hpp"

#include <algorithm>
#include <cmath>

#include "blas/entry.hpp"
#include "core/scalars.hpp"
#include "engine/stats.hpp"
#include "linalg/lapack.hpp"
#include "runtime/stack.hpp"

namespace sfc::blas {
namespace {

using linalg::LapackCall;

constexpr const char* kHostIsFaster = "too small or too thin to gain";
constexpr Index kWorkspaceQuery = -1;

// A call's arguments by name.
class Reader {
 public:
  explicit Reader(const LapackArguments& given) : given_(given) {
    for (int i = 0; const Argument argument : signature_of(given.routine).arguments)
      addresses_[static_cast<int>(argument)] = static_cast<char*>(given.words[i++]);
  }

  char* address(Argument argument) const { return addresses_[static_cast<int>(argument)]; }
  bool has(Argument argument) const { return address(argument) != nullptr; }

  // These return zero for an argument that the routine does not have.
  char letter(Argument argument) const {
    return has(argument) ? static_cast<char>(*address(argument) & ~('a' - 'A')) : '\0';
  }
  Index integer(Argument argument) const {
    if (!has(argument)) return 0;
    return given_.has_64_bit_integers ? *reinterpret_cast<std::int64_t*>(address(argument))
                                      : *reinterpret_cast<std::int32_t*>(address(argument));
  }

  void set_info(Index value) const {
    if (given_.has_64_bit_integers) {
      *reinterpret_cast<std::int64_t*>(address(Argument::info)) = value;
    } else {
      *reinterpret_cast<std::int32_t*>(address(Argument::info)) = static_cast<std::int32_t>(value);
    }
  }

  LapackCall call() const {
    using enum Argument;
    const auto matrix = [&](Argument data, Argument stride) {
      return matrix_at(address(data), integer(stride), Order::column_major, Op::none, given_.type);
    };
    const Type integers = given_.has_64_bit_integers ? Type::i64 : Type::i32;
    return {.routine = given_.routine,
            .is_on_right = letter(side) == 'R',
            .triangle = letter(uplo) == 'U' ? Triangle::upper : Triangle::lower,
            .transposes = letter(trans) == 'T' || letter(trans) == 'C',
            .conjugates = letter(trans) == 'C',
            .diagonal = letter(diag) == 'U' ? Diagonal::unit : Diagonal::stored,
            .m = integer(has(m) ? m : n),
            .n = integer(n),
            .k = integer(k),
            .sides = integer(nrhs),
            .a = matrix(a, lda),
            .b = matrix(b, ldb),
            .pivots = {address(ipiv), size_of(integers), size_of(integers), integers},
            .tau = address(tau)};
  }

 private:
  const LapackArguments& given_;
  std::array<char*, static_cast<int>(Argument::info) + 1> addresses_{};
};

// What LAPACK demands. We use none of it.
Index least_workspace(const LapackCall& call) {
  const bool is_by_rows = applies_q(call.routine) ? call.is_on_right : is_lq(call.routine);
  return std::max<Index>(is_by_rows ? call.m : call.n, 1);
}

// LAPACK checks each argument in turn, against those before it.
bool is_valid(Argument argument, const Reader& reader, const LapackCall& call) {
  using enum Argument;
  const Lapack routine = call.routine;
  const auto is_among = [&](std::string_view letters) {
    return letters.find(reader.letter(argument)) != std::string_view::npos;
  };
  const auto is_at_least = [&](Index least) {
    return reader.integer(argument) >= std::max<Index>(least, 1);
  };
  const Index side_of_q = call.is_on_right || routine == Lapack::orglq ? call.n : call.m;
  switch (argument) {
    case side: return is_among("LR");
    case uplo: return is_among("UL");
    case diag: return is_among("NU");
    case trans:
      return is_among(!applies_q(routine) ? "NTC" : is_complex(call.a.type) ? "NC" : "NT");
    case m:
    case nrhs: return reader.integer(argument) >= 0;
    case n: return call.n >= 0 && (!forms_q(routine) || std::max(call.m, call.n) == side_of_q);
    case k:
      return call.k >= 0 && call.k <= (forms_q(routine) ? std::min(call.m, call.n) : side_of_q);
    case lda:
      return is_at_least(!applies_q(routine) ? call.m : is_lq(routine) ? call.k : side_of_q);
    case ldb: return is_at_least(call.m);
    case lwork:
      return reader.integer(lwork) == kWorkspaceQuery || is_at_least(least_workspace(call));
    default: return true;
  }
}

// Counts from one, and returns zero if all are valid.
int first_bad_argument(const Reader& reader, const LapackCall& call) {
  for (int position = 1; const Argument argument : signature_of(call.routine).arguments) {
    if (!is_valid(argument, reader, call)) return position;
    ++position;
  }
  return 0;
}

bool has_wide_vectors() {
  constexpr int kLog2LanesOfAvx512 = 4;
  return leaves_for(Type::f32, *settings().with_leaves).log2_lanes >= kLog2LanesOfAvx512;
}

// Whether we are faster than OpenBLAS, as measured on Ice Lake with AVX-512 and with AVX2. A small
// call does not repay our buffers and our checks, and one that is bound by memory does not repay a
// copy.
bool beats_host(const LapackCall& call) {
  const auto [side, length] = std::minmax(call.m, call.n);
  switch (call.routine) {
    case Lapack::getrf:
    case Lapack::gesv: return side >= 24 && call.m <= (side < 200 ? 2 : 25) * side;
    case Lapack::potrf:
    case Lapack::posv: return side >= (has_wide_vectors() ? 80 : 144);
    case Lapack::getrs:
    case Lapack::trtrs: return side >= 8 && side * (call.sides - 1) >= 100;
    case Lapack::potrs: return side >= 56 || (side >= 16 && call.sides >= 16);
    case Lapack::getri:
    case Lapack::potri:
    case Lapack::trtri: return side >= 24;
    case Lapack::geqrf:
    case Lapack::gelqf: return side >= (is_complex(call.a.type) && length > 1000 ? 32 : 16);
    case Lapack::orgqr:
    case Lapack::orglq: return side >= (is_complex(call.a.type) && !has_wide_vectors() ? 72 : 16);
    default: return call.k >= 40;
  }
}

// Our routines stand aside while the host works, so that its verdict is all its own.
void pass_to_host(const LapackArguments& given) {
  const HandingBack handing_back;
  call_fortran(given.host, given.words);
}

void fall_back(const LapackArguments& given, const LapackCall& call, const char* reason) {
  count_fallback();
  if (!is_recording()) return pass_to_host(given);
  const auto describe = [&] {
    return std::string(reason) + kReasonEnd + name_of(call.routine, is_complex(given.type)) + " " +
           name_of(given.type) + " (" + std::to_string(call.m) + ", " + std::to_string(call.n) +
           ")";
  };
  const auto work = [&] { return pass_to_host(given), true; };
  constexpr double kMultiplyAddsOfBriefCall = 1e5;
  if (reason == kHostIsFaster && linalg::multiply_adds_of(call) < kMultiplyAddsOfBriefCall) {
    record_brief_call(describe, work, call.routine, given.type, call.m, call.n);
  } else {
    const auto start = Clock::now();
    work();
    const double seconds = seconds_since(start);
    record_call(describe(), seconds);
  }
}

}  // namespace

int sfc_blas_run_lapack(const LapackArguments& given) {
  const bool has_host = given.host != nullptr;
  const Reader reader(given);
  // A later call may go to the host, so the host says how much workspace to bring.
  const bool is_query = reader.integer(Argument::lwork) == kWorkspaceQuery;
  if (has_host && (is_query || is_handing_back())) return call_fortran(given.host, given.words), 0;
  const LapackCall call = reader.call();
  if (const int position = first_bad_argument(reader, call); position != 0) {
    if (!has_host) return reader.set_info(-position), position;
    // The program's `xerbla` may never return, so this must leave no state behind.
    sfc_blas_count_fallback(name_of(given.routine, is_complex(given.type)));
    return call_fortran(given.host, given.words), 0;
  }
  if (has_host && !beats_host(call) && falls_back_by_size() && !thread_options().reproducible)
    return fall_back(given, call, kHostIsFaster), 0;

  linalg::LapackOutcome outcome;
  if (!is_query) {
    run_for_c(name_of(given.routine, false), given.type, [&](const Options& options) {
      with_ample_stack([&] { outcome = linalg::run_lapack(call, options, has_host); });
    });
  }
  if (outcome.why_declined != nullptr) return fall_back(given, call, outcome.why_declined), 0;
  reader.set_info(outcome.info);
  if (reader.has(Argument::work)) {
    with_scalar(given.type, [&]<class T>(T) {
      *reinterpret_cast<T*>(reader.address(Argument::work)) =
          scalar_as<T>(real(least_workspace(call)));
    });
  }
  return 0;
}

}  // namespace sfc::blas
