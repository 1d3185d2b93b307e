#include "python/takeover.hpp"

namespace sfc::python {
namespace {

// The fewest multiply-adds that repay planning, against a BLAS and against NumPy's plain loops. Zen
// 3.
constexpr double kLeastAgainstBlas = 16 * 16 * 16;
constexpr double kLeastAgainstLoops = 8 * 8 * 8;
constexpr double kLeastEinsumTerms = 2048;

}  // namespace

bool engine_wins(Type type, Index results, Index k) {
  if (!falls_back_by_size()) return true;
  const double work = static_cast<double>(results) * static_cast<double>(k);
  const bool numpy_has_blas = is_blas_type(type);
  return work >= (numpy_has_blas ? kLeastAgainstBlas : kLeastAgainstLoops);
}

bool engine_wins_vecdot(const Product& product, Index results) {
  constexpr Index kTermsOfCall = 128;
  constexpr double kLeastTerms = 32768;
  const bool is_contiguous = product.a.col_stride == size_of(product.a.type) &&
                             product.b.row_stride == size_of(product.b.type);
  return real(results) * real((is_contiguous ? product.k : 0) + kTermsOfCall) >= kLeastTerms ||
         !falls_back_by_size();
}

bool einsum_repays_analysis(double terms) {
  return terms >= kLeastEinsumTerms || !falls_back_by_size();
}

}  // namespace sfc::python
