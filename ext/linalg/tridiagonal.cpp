// Divide and conquer for a symmetric tridiagonal matrix. Tearing it in two leaves a term of rank
// one, which a merge puts back.
#include "linalg/divide_and_conquer.hpp"

namespace sfc::linalg {
namespace {

template <class Real>
class TridiagonalSolver {
 public:
  TridiagonalSolver(const Context& context, const HostLapack& host, const Condensed& t)
      : context_(context),
        reals_(context.for_real_parts()),
        host_(host),
        side_(t.side),
        d_(reinterpret_cast<Real*>(t.diagonal)),
        e_(reinterpret_cast<Real*>(t.off_diagonal)),
        z_(buffers_.column_major(side_, side_, reals_.type())),
        spare_(buffers_.column_major(side_, side_, reals_.type())),
        secular_(side_, reals_.type(), buffers_) {}

  bool run(const Matrix& result) {
    set_zero(reals_, z_, side_, side_);
    std::vector<Real> scales(side_, 1);
    for (Range block; block.end < side_;) {
      block = unreduced_block_from(block.end);
      if (block.size() > kLargestUndivided)
        std::fill_n(&scales[block.begin], block.size(), scale_down(block));
      divide(block);
    }
    if (!tree_.conquer(
            reals_, [&](Range block) { return solve_leaf(block); },
            [&](const Context& team, Range block) { return merge(team, block); }))
      return false;
    for (Index i = 0; i < side_; ++i) d_[i] *= scales[i];
    const std::vector<Index> order = sorted_order(d_, side_);
    reorder(d_, order);
    deliver<Real>(context_, z_, order, spare_, result);
    return true;
  }

 private:
  // It ends where the off-diagonal is negligible.
  Range unreduced_block_from(Index begin) const {
    if (side_ <= kLargestUndivided) return {0, side_};
    const auto root = [&](Index i) { return std::sqrt(std::abs(d_[i])); };
    Index end = begin + 1;
    while (end < side_ && std::abs(e_[end - 1]) > kUnitRoundoff<Real> * root(end - 1) * root(end))
      ++end;
    return {begin, end};
  }

  // Returns the largest element, which becomes one.
  Real scale_down(Range block) {
    const Real largest =
        largest_of(d_ + block.begin, block.size(), largest_of(e_ + block.begin, block.size() - 1));
    for (Index i = block.begin; i < block.end; ++i) d_[i] /= largest;
    for (Index i = block.begin; i + 1 < block.end; ++i) e_[i] /= largest;
    return largest;
  }

  void divide(Range whole) {
    int height = 0;
    while (whole.size() > kLargestUndivided << height) ++height;
    tree_.add(whole, height, [&](Range block) {
      const Index cut = block.begin + block.size() / 2;
      d_[cut - 1] -= std::abs(e_[cut - 1]);
      d_[cut] -= std::abs(e_[cut - 1]);
      return std::array{Range{block.begin, cut}, Range{cut, block.end}};
    });
  }

  bool solve_leaf(Range block) const {
    Real work[2 * kLargestUndivided];
    return host_.call<Real>(HostLapack::steqr, "I", block.size(), d_ + block.begin,
                            e_ + block.begin, z_.at(block.begin, block.begin).data, stride(),
                            &work[0]);
  }

  bool merge(const Context& team, Range block) const {
    const Index size = block.size();
    const Range top{0, size / 2};
    const Range bottom{top.end, size};
    const Matrix vectors = z_.at(block.begin, block.begin);
    Real* const d = d_ + block.begin;
    Real* const packed = &element<Real>(spare_, 0, block.begin);

    std::vector<Real> given_z(size);
    for (Index j = 0; j < size; ++j)
      given_z[j] = element<Real>(vectors, j < top.end ? top.end - 1 : top.end, j);
    Deflation<Real> kept(host_, d, top, bottom);
    Real rho = e_[block.begin + top.end - 1];
    Index count = 0;
    host_.call<Real>(HostLapack::laed2, &count, size, top.end, d, vectors.data, stride(),
                     kept.order.data(), &rho, given_z.data(), kept.poles.data(), kept.z.data(),
                     packed, kept.work.data(), kept.pole_of.data(), &kept.work[size],
                     kept.kinds.data());
    if (count == 0) return true;

    SecularEquation<Real, Form::tridiagonal> equation(host_, std::span(kept.poles).first(count),
                                                      kept.z.data(), rho);
    if (!equation.solve(team, d)) return false;
    // The old vectors come in this order: those in the top half, in both, and in the bottom half.
    const Range in_top{0, kept.kinds[0] + kept.kinds[1]};
    const Range in_bottom{kept.kinds[0], count};
    combine<Real>(
        team,
        {{top, packed_columns(packed, top.size()), in_top},
         {bottom, packed_columns(packed + top.size() * in_top.size(), bottom.size()), in_bottom}},
        count, kept.pole_of, [&](Index j, Real* x) { equation.vector_of(j, x); },
        secular_.matrix.at(block.begin, 0), secular_.cols, vectors);
    return true;
  }

  Index stride() const { return z_.col_stride / Index{sizeof(Real)}; }

  const Context& context_;
  const Context reals_;
  const HostLapack& host_;
  Index side_;
  Real* d_;
  Real* e_;
  Buffers buffers_;
  Matrix z_;
  Matrix spare_;
  SecularRoom secular_;
  BlockTree<Range> tree_;
};

}  // namespace

bool decompose_tridiagonal(const Context& context, const HostLapack& host, const Condensed& t,
                           const Matrix& z) {
  return with_real(context.type(), [&]<class Real>(Real) {
    return z.data == nullptr
               ? host.call<Real>(HostLapack::sterf, t.side, t.diagonal, t.off_diagonal)
               : TridiagonalSolver<Real>(context, host, t).run(z);
  });
}

}  // namespace sfc::linalg
