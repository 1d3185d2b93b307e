// LAPACK's routines, in place on its column-major matrices.
#pragma once

#include "core/lapack.hpp"
#include "core/product.hpp"
#include "kernels/leaves.hpp"
#include "linalg/host_lapack.hpp"

namespace sfc::linalg {

struct LapackCall {
  Lapack routine;
  bool is_on_right = false;
  Triangle triangle = Triangle::both;
  bool transposes = false;
  bool conjugates = false;
  Diagonal diagonal = Diagonal::stored;
  Index m = 0;  // A is m x n, except where Q is applied, when B is
  Index n = 0;
  Index k = 0;  // the reflectors of Q; for a driver, the vectors to find on the longer side
  Index sides = 0;
  Matrix a{};
  Matrix b{};
  Matrix pivots{};  // a column of integers, which count from one
  char* tau = nullptr;
  char* tau_of_p = nullptr;
  char* d = nullptr;  // a real diagonal, or the values that a driver finds
  char* e = nullptr;  // a real off-diagonal
  Matrix u{};
  Matrix vh{};
  double rcond = 0;
  const HostLapack* host = nullptr;  // for a driver
};

struct LapackOutcome {
  Index info = 0;
  // If this is set, it tells why another LAPACK should take the call, and the operands are intact.
  const char* why_declined = nullptr;
  Index rank = 0;
};

inline constexpr const char* kNoMemory = "no memory for its buffers";

// Counts as one call unless it declines, and leaves the floating-point flags as they were. If it
// may not decline, or if a copy of A would not fit in the scratch, our own verdict on a pivot
// stands. Throws std::bad_alloc.
LapackOutcome run_lapack(const LapackCall& call, const Options& options, bool may_decline);

// Roughly how many multiply-adds the call takes.
double multiply_adds_of(const LapackCall& call);

}  // namespace sfc::linalg
