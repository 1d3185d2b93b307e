// From accumulators to C: alpha, beta, the bias and the activation, and then the one rounding.
#pragma once

#include "elements/elements.hpp"

namespace sfc {

// values = kept * values + factor * addend, for an addend of any type and layout.
void accumulate(const Block& values, double kept, const Matrix& addend,
                std::complex<double> factor);

// Writes a block of C from the A B in `accumulators`, which it overwrites. `row` and `col` count
// lines as the kernel sees them.
void finish(const Product& product, Index row, Index col, const Block& accumulators);

// Applies the bias and the activation, if the kernel has accumulated in C with alpha and beta.
void finish_in_place(const Product& product, Index row, Index col, const Block& accumulators);

// Writes some rows of C when K or alpha is zero, without reading the operands.
void finish_without_product(const Product& product, Range band);

// Copies the upper triangle of C onto the lower one, for a band of this many rows.
constexpr Index kMirrorBand = 32;
void mirror(const Matrix& c, Range rows);

}  // namespace sfc
