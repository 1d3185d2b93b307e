// From wide sums to C: alpha, beta, bias and activation, and then the one rounding.
#pragma once

#include "elements/elements.hpp"
#include "runtime/parallel_for.hpp"

namespace sfc {

// values = kept * values + factor * addend, for an addend of any type and layout.
void accumulate(const Block& values, double kept, const Matrix& addend,
                std::complex<double> factor);

// Finishes the part of C that starts at the given real lines, from A B in `sums`, which it
// clobbers.
void finish(const Product& product, Index row, Index col, const Block& sums);

// For sums that were gathered in C itself, with alpha and beta: bias and activation.
void finish_in_place(const Product& product, Index row, Index col, const Block& sums);

// All of C, when K or alpha is zero and the operands must not be read.
void finish_without_product(const Product& product, const Team& team);

// Copies C's upper triangle onto the lower one.
void mirror(const Product& product, const Team& team);

}  // namespace sfc
