#include "linalg/diagonals.hpp"

#include <cmath>
#include <cstring>
#include <limits>
#include <numbers>

#include "linalg/item_view.hpp"

namespace sfc::linalg {
namespace {

template <class Wide>
Wide times_power_of_two(Wide x, int exponent) {
  if constexpr (kIsComplex<Wide>) {
    return {std::ldexp(x.real(), exponent), std::ldexp(x.imag(), exponent)};
  } else {
    return std::ldexp(x, exponent);
  }
}

// A product, as `fraction` times two to the `exponent`, so that it cannot overflow on the way.
template <class Wide>
struct ScaledProduct {
  Wide fraction = 1;
  Index exponent = 0;

  void multiply_by(Wide factor) { fraction = moderated(fraction * moderated(factor)); }

  Wide moderated(Wide x) {
    constexpr double kLimit = 0x1p400;
    const double size = magnitude_of(x);
    if ((size < kLimit && size > 1 / kLimit)) return x;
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
void store_determinants_as(Solver& solver, const Problem& problem, const Matrix& lu,
                           const Matrix& pivots, const Stacked& x, const Stacked& y) {
  using Real = typename ItemView<T>::Real;
  using Wide = typename ItemView<T>::Wide;
  const std::size_t doubts = solver.troubles().size();
  std::size_t next_doubt = 0;
  for (Index lane = 0; lane < solver.items().size(); ++lane) {
    if (next_doubt < doubts && solver.troubles()[next_doubt].item == lane) {
      ++next_doubt;
      continue;
    }
    const Index item = solver.items().begin + lane;
    const ItemView<T> u(lu, solver.width(), lane);
    ScaledProduct<Wide> product;
    Index swaps = 0;
    for (Index i = 0; i < problem.n; ++i) {
      const Index pivot = pivots.type == Type::i32 ? (&element<std::int32_t>(pivots, i, 0))[lane]
                                                   : (&element<Index>(pivots, i, 0))[lane];
      swaps += pivot != i ? 1 : 0;
      product.multiply_by(u(i, i));
    }
    // Adding zero turns an imaginary part of -0 into 0.
    const Wide fraction = product.fraction * real(1 - 2 * (swaps & 1)) + Wide{0};
    if (problem.routine == Routine::slogdet) {
      const double size = std::abs(fraction);
      write(x, item, static_cast<T>(fraction / size));
      write(y, item,
            static_cast<Real>(std::log(size) + std::numbers::ln2 * real(product.exponent)));
      continue;
    }
    constexpr Index kBeyondRange = 4096;
    const auto exponent =
        static_cast<int>(std::clamp(product.exponent, -kBeyondRange, kBeyondRange));
    const auto value =
        static_cast<T>(exponent == 0 ? fraction : times_power_of_two(fraction, exponent));
    write(x, item, value);
    if (!is_finite(value)) solver.add(Trouble{lane, Trouble::Kind::overflow, 0});
    if (magnitude_of(value) < std::numeric_limits<Real>::min())
      solver.add(Trouble{lane, Trouble::Kind::underflow, 0});
  }
}

// Looks at the last element of each column of an upper triangle, which may be wider than tall.
template <class IsBad>
void check_columns(Solver& solver, const Matrix& matrix, Index rows, Index cols, Trouble::Kind kind,
                   const IsBad& is_bad) {
  with_scalar(matrix.type, [&]<class T>(T) {
    using Real = typename ItemView<T>::Real;
    const Index lanes = solver.items().size();
    const Index width = solver.width();
    const auto fails = [&](Index col, Index lane) {
      const Real* const parts = &element<Real>(matrix, std::min(col, rows - 1), col) + lane;
      return is_bad(parts[0], kIsComplex<T> ? parts[width] : Real{0});
    };
    // Nearly always all is well, and this loop finds that out in vectors.
    int suspects = 0;
    for (Index col = 0; col < cols; ++col) {
      for (Index lane = 0; lane < lanes; ++lane) suspects |= static_cast<int>(fails(col, lane));
    }
    for (Index lane = 0; suspects != 0 && lane < lanes; ++lane) {
      Index col = 0;
      while (col < cols && !fails(col, lane)) ++col;
      if (col < cols) solver.add(Trouble{lane, kind, col});
    }
  });
}

}  // namespace

void check_for_zeros(Solver& solver, const Matrix& t, Index side) {
  check_columns(solver, t, side, side, Trouble::Kind::bad_pivot,
                [](auto re, auto im) { return std::abs(re) + std::abs(im) == 0; });
}

void check_for_nans(Solver& solver, const Matrix& r, Index rows, Index cols, Trouble::Kind kind) {
  check_columns(solver, r, rows, cols, kind,
                [](auto re, auto im) { return std::isnan(re * 0 + im * 0); });
}

void store_determinants(Solver& solver, const Problem& problem, const Matrix& lu,
                        const Matrix& pivots, const Stacked& x, const Stacked& y) {
  with_scalar(lu.type,
              [&]<class T>(T) { store_determinants_as<T>(solver, problem, lu, pivots, x, y); });
}

}  // namespace sfc::linalg
