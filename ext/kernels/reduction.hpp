// The contract for the leaf that reduces a matrix to tridiagonal or bidiagonal form.
//
// Each step makes the reflectors of one column, and must then multiply all that is left of the
// matrix by them. That is bound by memory, so a step makes a single pass over the matrix:
//
// - A Hermitian matrix gives both halves of A v from its lower one.
// - For the bidiagonal form, u' A gives an element of the next row as soon as a column has been
//   read. That column then goes into A v while it is still in cache, before v is normalised.
// - Each step also changes the matrix by a term of rank two. Those terms wait until there are
//   `kDelay` of them, and are then subtracted within the pass.
//
// The columns are dealt out to `parts`, so that each stays in the cache of one thread. Every part
// makes the reflectors for itself, from what all parts left in the step before. So a part may take
// a step as soon as all have finished the previous one.
#pragma once

#include <cstdint>

#include "core/types.hpp"

namespace sfc {

enum class Form : std::uint8_t { tridiagonal, bidiagonal };

// A leaf works on whole blocks of this many rows and columns.
constexpr Index kReductionBlock = 16;

// Where reflectors go, in the layout of QR. Only the part of `vectors` below the diagonal is
// written, and it may have any strides.
struct ReflectorStore {
  Matrix vectors;
  char* tau;
};

struct Reduction {
  // It is padded, has no more columns than rows, and is filled with zeros to whole blocks. Of a
  // Hermitian matrix, the blocks on and below the diagonal are used. It is clobbered.
  Matrix a;
  Index rows;
  Index cols;
  // Padded columns as long as those of A, `kVectorsOfPart` for each part, and zero at first.
  Matrix workspace;

  char* diagonal;  // These two are real.
  char* off_diagonal;
  // A = Q T Q' for the tridiagonal form, and A = Q B transpose(P) for the bidiagonal one. The
  // reflectors of P, and those of Q in the first case, start in the second row.
  ReflectorStore q;
  ReflectorStore p;

  static constexpr Index kDelay = 3;  // Ice Lake
  static constexpr Index kFixedVectors = 14;
  static constexpr Index kVectorsOfPart = kFixedVectors + 4 * kDelay;
};

struct ReductionStep {
  Index column;
  Index part;
  Index parts;
  Index previous_parts;  // those of the step before, which may have been more
};

}  // namespace sfc
