#include "linalg/diagonals.hpp"

#include <cmath>
#include <cstring>
#include <limits>
#include <numbers>
#include <optional>

#include "core/scalars.hpp"

namespace sfc::linalg {
namespace {

// The diagonal of one item of a working matrix.
template <class T>
class DiagonalOf {
 public:
  using Real = decltype(std::abs(T{}));
  using Wide = std::conditional_t<kIsComplex<T>, std::complex<double>, double>;

  DiagonalOf(const Solver& solver, const Matrix& matrix, Index lane)
      : first_(&element<Real>(matrix, 0, 0) + lane),
        step_((matrix.row_stride + matrix.col_stride) / Index{sizeof(Real)}),
        width_(solver.width()) {}

  Wide operator[](Index i) const {
    if constexpr (kIsComplex<T>) return {first_[i * step_], first_[i * step_ + width_]};
    return first_[i * step_];
  }

 private:
  const Real* first_;
  Index step_;
  Index width_;
};

template <class Wide>
Wide times_power_of_two(Wide x, int exponent) {
  if constexpr (kIsComplex<Wide>) {
    return {std::ldexp(x.real(), exponent), std::ldexp(x.imag(), exponent)};
  } else {
    return std::ldexp(x, exponent);
  }
}

template <class Wide>
double size_of_value(Wide x) {
  return kIsComplex<Wide> ? std::abs(std::real(x)) + std::abs(std::imag(x))
                          : std::abs(std::real(x));
}

template <class Wide>
bool is_finite(Wide x) {
  return std::isfinite(std::real(x)) && std::isfinite(std::imag(x));
}

// A product, as `fraction` times two to the `exponent`, so that it cannot overflow on the way.
template <class Wide>
struct ScaledProduct {
  Wide fraction = 1;
  Index exponent = 0;

  void multiply_by(Wide factor) { fraction = moderated(fraction * moderated(factor)); }

  Wide moderated(Wide x) {
    constexpr double kLimit = 0x1p400;
    const double size = size_of_value(x);
    if ((size < kLimit && size > 1 / kLimit) || size == 0 || !is_finite(x)) return x;
    const int shift = std::ilogb(std::max(std::abs(std::real(x)), std::abs(std::imag(x))));
    exponent += shift;
    return times_power_of_two(x, -shift);
  }
};

template <class T>
void write(const Stacked& to, Index item, T value) {
  std::memcpy(to[item].data, &value, sizeof value);
}

template <class T>
void store_determinants_as(const Solver& solver, const Problem& problem, const Matrix& lu,
                           const Matrix& pivots, std::vector<Trouble>& troubles) {
  using Real = typename DiagonalOf<T>::Real;
  using Wide = typename DiagonalOf<T>::Wide;
  for (Index lane = 0; lane < solver.items().size(); ++lane) {
    const Index item = solver.items().begin + lane;
    const DiagonalOf<T> diagonal(solver, lu, lane);
    ScaledProduct<Wide> product;
    Index swaps = 0;
    for (Index i = 0; i < problem.n; ++i) {
      const Index pivot = pivots.type == Type::i32 ? (&element<std::int32_t>(pivots, i, 0))[lane]
                                                   : (&element<Index>(pivots, i, 0))[lane];
      swaps += pivot != i ? 1 : 0;
      product.multiply_by(diagonal[i]);
    }
    // Adding zero turns -0 into 0.
    const Wide fraction = product.fraction * real(1 - 2 * (swaps & 1)) + Wide{0};
    if (!is_finite(fraction)) troubles.push_back({item, Trouble::Kind::not_finite, 0});
    if (problem.routine == Routine::slogdet) {
      const double size = std::abs(fraction);
      write(problem.x, item, static_cast<T>(size == 0 ? 0 : fraction / size));
      write(problem.y, item,
            static_cast<Real>(std::log(size) + std::numbers::ln2 * real(product.exponent)));
      continue;
    }
    constexpr Index kBeyondRange = 4096;
    const auto exponent =
        static_cast<int>(std::clamp(product.exponent, -kBeyondRange, kBeyondRange));
    const auto value =
        static_cast<T>(exponent == 0 ? fraction : times_power_of_two(fraction, exponent));
    write(problem.x, item, value);
    if (!is_finite(value) && is_finite(fraction))
      troubles.push_back({item, Trouble::Kind::overflow, 0});
    if (size_of_value(value) < std::numeric_limits<Real>::min() && fraction != 0.0)
      troubles.push_back({item, Trouble::Kind::underflow, 0});
  }
}

template <class T>
void check_pivots_as(const Solver& solver, const Matrix& factor, Index side, GoodPivot good,
                     std::vector<Trouble>& troubles) {
  using Real = typename DiagonalOf<T>::Real;
  const Index count = solver.items().size();
  const Index width = solver.width();
  // Nearly always all is well, and this loop finds that out in vectors.
  int suspects = 0;
  for (Index i = 0; i < side; ++i) {
    const Real* const pivots = &element<Real>(factor, i, i);
    for (Index lane = 0; lane < count; ++lane) {
      Real size = good == GoodPivot::positive ? pivots[lane] : std::abs(pivots[lane]);
      if constexpr (kIsComplex<T>)
        size += good == GoodPivot::positive ? 0 : std::abs(pivots[lane + width]);
      suspects |=
          static_cast<int>(!(size > 0)) | static_cast<int>(size > std::numeric_limits<Real>::max());
    }
  }
  for (Index lane = 0; suspects != 0 && lane < count; ++lane) {
    const DiagonalOf<T> diagonal(solver, factor, lane);
    std::optional<Trouble> trouble;
    for (Index i = 0; i < side; ++i) {
      const Index item = solver.items().begin + lane;
      if (good == GoodPivot::positive ? std::real(diagonal[i]) <= 0 : diagonal[i] == 0.0) {
        trouble = {item, Trouble::Kind::bad_pivot, i};
        break;
      }
      if (!trouble && !is_finite(diagonal[i])) trouble = {item, Trouble::Kind::not_finite, i};
    }
    if (trouble) troubles.push_back(*trouble);
  }
}

}  // namespace

void check_pivots(const Solver& solver, const Matrix& factor, Index side, GoodPivot good,
                  std::vector<Trouble>& troubles) {
  with_scalar(factor.type,
              [&]<class T>(T) { check_pivots_as<T>(solver, factor, side, good, troubles); });
}

void store_determinants(const Solver& solver, const Problem& problem, const Matrix& lu,
                        const Matrix& pivots, std::vector<Trouble>& troubles) {
  with_scalar(lu.type,
              [&]<class T>(T) { store_determinants_as<T>(solver, problem, lu, pivots, troubles); });
}

}  // namespace sfc::linalg
