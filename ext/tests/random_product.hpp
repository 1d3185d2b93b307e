// Random products of small integers, whose exact results a plain loop gives.
#pragma once

#include <random>
#include <string>
#include <vector>

#include "engine/engine.hpp"

namespace sfc::test {

using Random = std::mt19937_64;

inline Index between(Random& random, Index low, Index high) {
  return low + static_cast<Index>(random() % static_cast<std::uint64_t>(high - low + 1));
}

// In an allocation of exactly its size, so that a sanitizer sees any access beyond it.
class TestMatrix {
 public:
  TestMatrix(Random& random, Index rows, Index cols, Type type);

  std::complex<double> operator()(Index row, Index col) const { return values_[row * cols_ + col]; }
  const Matrix& view() const { return view_; }

  // Makes `operator()` give what the memory now holds.
  void reload();

 private:
  Index rows_;
  Index cols_;
  std::vector<char> memory_;
  Matrix view_;
  std::vector<std::complex<double>> values_;
};

// How a product ran.
struct Course {
  Plan plan;
  bool is_direct;  // if so, it needed no plan
  bool has_packed_b;
};

// Runs a stack of `count` products with random layouts and scalars, and throws unless every element
// is exact. C's type must hold the sums.
Course check_product(Random& random, Index m, Index n, Index k, Types types, const Options& options,
                     Index count = 1);

}  // namespace sfc::test
