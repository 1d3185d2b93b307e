// Symmetric and Hermitian matrices, of which one triangle stands for the whole.
#pragma once

#include "core/types.hpp"

namespace sfc {

// Copies a block of a matrix. If the matrix has a `triangle`, the rest is taken from its mirror
// image, and `to` must have the same type.
void expand(const Matrix& from, Range rows, Range cols, const Matrix& to);

// Copies the upper triangle onto the lower one, for a band of this many rows.
constexpr Index kMirrorBand = 32;
void mirror(const Matrix& c, Range rows);

}  // namespace sfc
