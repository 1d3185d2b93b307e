// The order in which the operands of a contraction meet.
#pragma once

#include "contraction/tensor.hpp"

namespace sfc::contraction {

// As `numpy.einsum_path` gives it: each step takes the operands at some positions out of the list,
// and puts their contraction at its end.
using Pairing = std::vector<std::vector<int>>;

// Pairs, for the least arithmetic and traffic. An intermediate result holds at most 2^25 elements,
// or as many as the largest operand or the result; operands that allow no such pair meet at once.
Pairing choose_pairing(const std::vector<LabelSet>& operands, LabelSet kept, const PerLabel& sizes);

}  // namespace sfc::contraction
