#include "linalg/pivots.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "linalg/item_view.hpp"

namespace sfc::linalg {
namespace {

// A pivot is in doubt unless it is this many times the estimate of its rounding error. The margins
// allow for estimates that fall short. Cholesky's method needs a wide one because its verdict turns
// on a sign, which noise gets wrong half the time, whereas noise is seldom exactly zero. The second
// look needs one because it has several tries. With these, NumPy's verdict was never missed in ten
// million singular and semidefinite matrices of 2 to 100 a side.
constexpr double kLuMargin = 64;
constexpr double kCholeskyMargin = 512;
constexpr double kSecondLookMargin = 512;

constexpr double rounding_of(Type type) {
  return part_type(type) == Type::f32 ? std::numeric_limits<float>::epsilon()
                                      : std::numeric_limits<double>::epsilon();
}

double largest_trusted_probe(const PivotCheck& check) {
  const double rounding = rounding_of(check.u.type);
  return check.method == Method::lu ? 1 / (kLuMargin * rounding)
                                    : 1 / std::sqrt(kCholeskyMargin * rounding);
}

// Returns what a substitution leaves of an error of this size, given the sign that does most harm.
template <class Wide>
Wide with_error(Wide rest, double error) {
  return rest + std::copysign(error, std::real(rest));
}

// The second look. The factors are exact for a matrix whose elements are off by about |L| |U|
// roundings, and such errors change a solution x by inverse(A) |L| |U| |x| roundings. If they can
// make A singular, that change is far larger than x in some element, whatever x is. So a single x
// that is hardly changed shows that A is regular. The first x is all ones. Each round then tries
// the change that the last one found, whose elements have scales that suit A.
template <class T>
bool is_regular_by_elements(const ItemView<T>& lu, Index side, double largest_change) {
  constexpr int kRounds = 3;
  struct Row {
    typename ItemView<T>::Wide x = 1;
    double term = 0;   // the largest term of this row in |U| |x|
    double error = 0;  // the same for |L| |U| |x|
  };
  std::vector<Row> rows(side);
  for (int round = 0; round <= kRounds; ++round) {
    bool is_hardly_changed = round > 0;
    for (Index i = 0; i < side; ++i) {
      double error = 0;
      for (Index j = i; j < side; ++j)
        error = std::max(error, magnitude_of(lu(i, j)) * magnitude_of(rows[j].x));
      rows[i].term = error;
      for (Index j = 0; j < i; ++j) error = std::max(error, magnitude_of(lu(i, j)) * rows[j].term);
      is_hardly_changed &= error < largest_change * std::exchange(rows[i].error, error);
    }
    if (is_hardly_changed || round == kRounds) return is_hardly_changed;
    for (Index i = 0; i < side; ++i) {
      decltype(Row::x) rest = 0;
      for (Index j = 0; j < i; ++j) rest -= lu(i, j) * rows[j].x;
      rows[i].x = with_error(rest, rows[i].error);
    }
    for (Index i = side - 1; i >= 0; --i) {
      decltype(Row::x) rest = 0;
      for (Index j = i + 1; j < side; ++j) rest -= lu(i, j) * rows[j].x;
      rows[i].x = with_error(rest, magnitude_of(rows[i].x)) / lu(i, i);
      if (!is_finite(rows[i].x)) return false;
    }
  }
  return false;
}

// Whether a pivot of LU is that small beside one of the terms that were subtracted from it.
template <class T>
bool has_plainly_cancelled(const ItemView<T>& lu, Index k, double limit) {
  for (Index j = 0; j < k; ++j) {
    if (magnitude_of(lu(k, j)) * magnitude_of(lu(j, k)) >= limit * magnitude_of(lu(k, k)))
      return true;
  }
  return lu(k, k) == 0.0;
}

template <class T>
std::optional<Trouble> first_trouble_as(const PivotCheck& check, Range pivots, Index lane) {
  using enum Trouble::Kind;
  const ItemView<T> u(check.u, check.width, lane);
  const ItemView<T> block(check.u.at(pivots.begin, pivots.begin), check.width, lane);
  const ItemView<T> probe(check.probe, check.width, lane);
  const double limit = largest_trusted_probe(check);
  std::optional<Trouble> suspect;
  for (Index k = pivots.begin; k < pivots.end; ++k) {
    if (!is_finite(u(k, k))) return Trouble{lane, not_finite, k};
    const double growth = magnitude_of(probe(k, 0));
    if (check.method == Method::lu) {
      if (growth < limit) continue;
      if (has_plainly_cancelled(block, k - pivots.begin, limit)) return Trouble{lane, cancelled, k};
      if (!suspect) suspect = {lane, cancelled, k};
    } else if (const double pivot = std::real(u(k, k)); pivot <= 0) {
      // It has stayed on the diagonal in place of its root.
      return Trouble{lane, growth * std::sqrt(-pivot) < limit ? bad_pivot : cancelled, k};
    } else if (!(growth < limit)) {
      return Trouble{lane, cancelled, k};
    }
  }
  const double largest_change = 1 / (kSecondLookMargin * rounding_of(check.u.type));
  if (suspect && is_regular_by_elements(block, pivots.size(), largest_change)) suspect.reset();
  return suspect;
}

}  // namespace

std::optional<Trouble> PivotCheck::extend(const Leaves& leaves, Range pivots) const {
  const auto leaf = leaves.probe[static_cast<int>(method)];
  if (leaf(u, pivots, probe.data, largest_trusted_probe(*this))) return std::nullopt;
  return first_trouble(pivots);
}

bool PivotCheck::passes(const LaneLeaves& leaves, Index side) const {
  const auto leaf = leaves.probe[static_cast<int>(method)];
  return leaf(width, u, side, probe, largest_trusted_probe(*this));
}

std::optional<Trouble> PivotCheck::first_trouble(Range pivots, Index lane) const {
  return with_scalar(u.type, [&]<class T>(T) { return first_trouble_as<T>(*this, pivots, lane); });
}

}  // namespace sfc::linalg
