// Divide and conquer for the SVD of an upper bidiagonal matrix. Taking out its middle row leaves
// two blocks, of which the upper has one more column than rows. A merge puts that row back.
#include <bit>

#include "linalg/divide_and_conquer.hpp"

namespace sfc::linalg {
namespace {

struct BidiagonalBlock : Range {
  Index extra_cols;  // zero or one

  Index cols() const { return size() + extra_cols; }
};

template <class Real>
class BidiagonalSolver {
 public:
  BidiagonalSolver(const Context& context, const HostLapack& host, const Condensed& b)
      : context_(context),
        reals_(context.for_real_parts()),
        host_(host),
        side_(b.side),
        d_(reinterpret_cast<Real*>(b.diagonal)),
        e_(reinterpret_cast<Real*>(b.off_diagonal)) {
    if (b.stored == Triangle::lower) rotate_to_upper();
  }

  bool find_values() const {
    std::vector<Real> work(4 * side_);
    constexpr Index kNone = 0;
    constexpr Index kStride = 1;
    return host_.call<Real>(HostLapack::bdsqr, "U", side_, kNone, kNone, kNone, d_, e_, work.data(),
                            kStride, work.data(), kStride, work.data(), kStride, work.data());
  }

  bool find_vectors(const Matrix& u, const Matrix& v) {
    Buffers buffers;
    for (Matrix* each : {&u_, &spare_u_}) *each = buffers.column_major(side_, side_, reals_.type());
    for (Matrix* each : {&v_, &spare_v_}) *each = buffers.row_major(side_, side_, reals_.type());
    const SecularRoom secular(side_, reals_.type(), buffers);
    set_identity(reals_, u_, side_, side_);
    set_identity(reals_, v_, side_, side_);
    const Real largest = largest_of(d_, side_, largest_of(e_, side_ - 1));
    const Real scale = side_ > kLargestUndivided && largest > 0 ? largest : 1;
    multiply_each(d_, side_, 1 / scale);
    multiply_each(e_, side_ - 1, 1 / scale);
    if (!divide().conquer(
            reals_, [&](BidiagonalBlock block) { return solve_leaf(block); },
            [&](const Context& team, BidiagonalBlock block) {
              return merge(team, block, secular);
            }))
      return false;
    multiply_each(d_, side_, scale);
    const std::vector<Index> order = sorted_order(d_, side_, std::greater<>());
    reorder(d_, order);
    undo_rotations();
    deliver<Real>(context_, u_, order, spare_u_, u);
    deliver<Real>(context_, v_, order, spare_v_, v);
    return true;
  }

 private:
  struct Rotation {
    Real cosine;
    Real sine;
  };

  void rotate_to_upper() {
    rotations_.resize(side_ - 1);
    for (Index i = 0; i + 1 < side_; ++i) {
      Rotation& rotation = rotations_[i];
      host_.call<Real>(HostLapack::lartg, Real{d_[i]}, e_[i], &rotation.cosine, &rotation.sine,
                       d_ + i);
      e_[i] = rotation.sine * d_[i + 1];
      d_[i + 1] *= rotation.cosine;
    }
  }

  void undo_rotations() const {
    constexpr Index kColumnsAtOnce = 8;  // so that their latencies overlap
    const auto undo = [&](const Context& /*alone*/, Range band) {
      for (Index first = band.begin; first < band.end; first += kColumnsAtOnce) {
        for (Index i = std::ssize(rotations_) - 1; i >= 0; --i) {
          const auto [cosine, sine] = rotations_[i];
          for (Index col = first; col < std::min(first + kColumnsAtOnce, band.end); ++col) {
            Real* const x = &element<Real>(u_, i, col);
            std::tie(x[0], x[1]) =
                std::pair(cosine * x[0] - sine * x[1], sine * x[0] + cosine * x[1]);
          }
        }
      }
    };
    reals_.in_bands(3 * real(side_ * std::ssize(rotations_)), side_, kColumnsAtOnce, undo);
  }

  // A large matrix first falls apart wherever its off-diagonal is negligible.
  BlockTree<BidiagonalBlock> divide() const {
    const Real negligible = side_ > kLargestUndivided ? Real{0.9F} * kUnitRoundoff<Real> : 0;
    BlockTree<BidiagonalBlock> tree;
    for (Range whole; whole.end < side_;) {
      whole = {whole.end, whole.end + 1};
      while (whole.end < side_ && std::abs(e_[whole.end - 1]) >= negligible) ++whole.end;
      const int height = std::bit_width<std::uint64_t>(whole.size() / (kLargestUndivided + 1));
      tree.add({whole, 0}, height, [](BidiagonalBlock block) {
        const Index middle = block.begin + block.size() / 2;
        return std::array<BidiagonalBlock, 2>{
            {{{block.begin, middle}, 1}, {{middle + 1, block.end}, block.extra_cols}}};
      });
    }
    return tree;
  }

  bool solve_leaf(BidiagonalBlock block) const {
    // Only in the last row does LAPACK give the sign of a lone element to U.
    if (block.begin + 1 == side_) {
      element<Real>(u_, block.begin, block.begin) = std::copysign(Real{1}, d_[block.begin]);
      d_[block.begin] = std::abs(d_[block.begin]);
      return true;
    }
    Real work[4 * (kLargestUndivided + 1)];
    constexpr Index kNone = 0;
    char* const u = u_.at(block.begin, block.begin).data;
    return host_.call<Real>(HostLapack::lasdq, "U", block.extra_cols, block.size(), block.cols(),
                            block.size(), kNone, d_ + block.begin, e_ + block.begin,
                            v_.at(block.begin, block.begin).data, stride(), u, stride(), u,
                            stride(), &work[0]);
  }

  bool merge(const Context& team, BidiagonalBlock block, const SecularRoom& secular) const {
    const Index size = block.size();
    const Index middle = size / 2;
    const auto own = [&](const Matrix& whole) { return whole.at(block.begin, block.begin); };
    Real* const d = d_ + block.begin;
    const Real on_diagonal = std::exchange(d[middle], 0);
    const Real beside = e_[block.begin + middle];
    const Real scale = largest_of(d, size, std::max(std::abs(on_diagonal), std::abs(beside)));
    multiply_each(d, size, 1 / scale);

    Deflation<Real> kept(host_, d, {0, middle}, {middle + 1, size});
    Index count = 0;
    host_.call<Real>(HostLapack::lasd2, middle, size - middle - 1, block.extra_cols, &count, d,
                     kept.z.data(), on_diagonal / scale, beside / scale, own(u_).data, stride(),
                     own(v_).data, stride(), kept.poles.data(), own(spare_u_).data, stride(),
                     own(spare_v_).data, stride(), kept.work.data(), &kept.work[size],
                     kept.pole_of.data(), kept.order.data(), kept.kinds.data());
    kept.pole_of[0] = 1;

    const Real norm = norm_of(kept.z.data(), count);
    multiply_each(kept.z.data(), count, 1 / norm);
    SecularEquation<Real, Form::bidiagonal> equation(host_, std::span(kept.poles).first(count),
                                                     kept.z.data(), norm * norm);
    if (!equation.solve(team, d)) return false;
    multiply_each(d, size, scale);

    // The old vectors come in this order: that of the middle row, then those in the top half, in
    // the bottom half, and in both.
    const Range in_bottom{1 + kept.kinds[0], count};
    const Range in_both{in_bottom.begin + kept.kinds[1], count};
    const auto update = [&](const Matrix& old, Index rows, const auto& vector_of,
                            const Matrix& result) {
      const Range top{0, middle + 1};
      const Range bottom{top.end, rows};
      combine<Real>(team,
                    {{top, old, {0, in_bottom.begin}},
                     {top, old.at(0, in_both.begin), in_both, true},
                     {bottom, old.at(top.end, in_bottom.begin), in_bottom},
                     {bottom, old.at(top.end, 0), {0, rows - size}, true}},
                    count, kept.pole_of, vector_of, secular.matrix.at(block.begin, 0), secular.cols,
                    result);
    };
    const auto right_vector = [&](Index j, Real* x) { equation.vector_of(j, x); };
    const auto left_vector = [&](Index j, Real* x) {
      equation.vector_of(j, x);
      for (Index i = 1; i < count; ++i) x[i] *= kept.poles[i];
      x[0] = count == 1 ? kept.z[0] : -1;
    };
    update(own(spare_u_), size, left_vector, own(u_));
    update(own(spare_v_), block.cols(), right_vector, own(v_));
    return true;
  }

  Index stride() const { return u_.col_stride / Index{sizeof(Real)}; }

  const Context& context_;
  const Context reals_;
  const HostLapack& host_;
  Index side_;
  Real* d_;
  Real* e_;
  std::vector<Rotation> rotations_;
  Matrix u_;
  Matrix v_;  // It is row-major, since LAPACK keeps its transpose.
  Matrix spare_u_;
  Matrix spare_v_;
};

}  // namespace

bool decompose_bidiagonal(const Context& context, const HostLapack& host, const Condensed& b,
                          const Matrix& u, const Matrix& v) {
  return with_real(context.type(), [&]<class Real>(Real) {
    BidiagonalSolver<Real> solver(context, host, b);
    return u.data == nullptr ? solver.find_values() : solver.find_vectors(u, v);
  });
}

}  // namespace sfc::linalg
