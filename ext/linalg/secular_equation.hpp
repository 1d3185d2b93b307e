// The heart of a merge in divide and conquer: the eigenvectors of D + rho z z', for a diagonal D.
//
// Each eigenvalue is a root of the secular equation, and lies between two poles, which are elements
// of D. Its vector is z divided by the gaps between the poles and that root. As Gu and Eisenstat
// showed, the vectors are orthogonal if z is first replaced by the one for which the computed roots
// are exact. For the bidiagonal form, the poles and the roots are singular values, and their
// squares take their place in all of this.
#pragma once

#include <cmath>
#include <span>
#include <vector>

#include "linalg/host_lapack.hpp"
#include "routine/context.hpp"

namespace sfc::linalg {

template <class Real, Form kForm>
class SecularEquation {
 public:
  // The poles ascend, and z has a norm of about one. It is changed.
  SecularEquation(const HostLapack& host, std::span<const Real> poles, Real* z, Real rho)
      : host_(host), poles_(poles), z_(z), rho_(rho), count_(std::ssize(poles)), roots_(count_) {}

  // These cycles go to each pair of a root and a pole, in all steps together. Ice Lake.
  static constexpr double kCyclesOfPair = 50;

  // Writes the roots, and returns whether all have converged.
  bool solve(const Context& context, Real* values) {
    const double cycles = kCyclesOfPair * real(count_) * real(count_);
    std::atomic<bool> converges{true};
    context.in_bands(cycles, count_, 1, [&](const Context& /*alone*/, Range band) {
      std::vector<Real> gaps(2 * count_);
      for (Index j = band.begin; j < band.end; ++j) {
        if (!find_root(j, gaps.data(), values[j])) converges = false;
        const Index nearest =
            j + 1 < count_ && std::abs(gaps[j + 1]) < std::abs(gaps[j]) ? j + 1 : j;
        roots_[j] = {poles_[nearest], -gaps[nearest]};
      }
    });
    if (!converges || has_direct_vectors()) return converges;
    context.in_bands(cycles / 16, count_, 16,
                     [&](const Context& /*alone*/, Range band) { fit_z_to_roots(band); });
    return true;
  }

  // Writes the vector of a root, which is not normalised.
  void vector_of(Index j, Real* x) const {
    if (has_direct_vectors()) {
      Real value = 0;
      find_root(j, x, value);
      return;
    }
    const Root root = roots_[j];
    for (Index i = 0; i < count_; ++i) x[i] = z_[i] / gap(poles_[i], root);
  }

 private:
  // A root is kept as its distance from the nearest pole, so that its gaps lose no accuracy.
  struct Root {
    Real pole;
    Real offset = 0;
  };

  static Real gap(Real pole, Root root) {
    const Real difference = (pole - root.pole) - root.offset;
    return kForm == Form::tridiagonal ? difference : difference * (pole + root.pole + root.offset);
  }

  // For so few poles, LAPACK gives the vector itself in place of the gaps.
  bool has_direct_vectors() const { return count_ <= (kForm == Form::tridiagonal ? 2 : 1); }

  bool find_root(Index j, Real* gaps, Real& value) const {
    const Index number = j + 1;
    if (kForm == Form::tridiagonal)
      return host_.call<Real>(HostLapack::laed4, count_, number, poles_.data(), z_, gaps, rho_,
                              &value);
    return host_.call<Real>(HostLapack::lasd4, count_, number, poles_.data(), z_, gaps, rho_,
                            &value, gaps + count_);
  }

  // Loewner's formula. Each gap is divided by a slightly wider one, so the product stays in range.
  void fit_z_to_roots(Range band) {
    std::vector<Real> squares(band.size());
    const Real* const poles = &poles_[band.begin];
    for (Index i = 0; i < band.size(); ++i) squares[i] = gap(poles[i], roots_.back());
    for (Index j = 0; j + 1 < count_; ++j) {
      const auto multiply = [&, root = roots_[j]](Index begin, Index end, Root beyond) {
        for (Index i = begin; i < end; ++i)
          squares[i] *= gap(poles[i], root) / gap(poles[i], beyond);
      };
      const Index cut = std::clamp<Index>(j + 1 - band.begin, 0, band.size());
      multiply(0, cut, {poles_[j + 1]});
      multiply(cut, band.size(), {poles_[j]});
    }
    for (Index i = 0; i < band.size(); ++i)
      z_[band.begin + i] = std::copysign(std::sqrt(std::abs(squares[i])), z_[band.begin + i]);
  }

  const HostLapack& host_;
  std::span<const Real> poles_;
  Real* z_;
  Real rho_;
  Index count_;
  std::vector<Root> roots_;
};

}  // namespace sfc::linalg
