#include "linalg/reductions.hpp"

#include <cmath>
#include <numeric>
#include <vector>

#include "core/scalars.hpp"
#include "routine/copy.hpp"
#include "runtime/spin.hpp"

namespace sfc::linalg {
namespace {

double larger_or_nan(double x, double y) { return y > x || std::isnan(y) ? y : x; }

// Fills the upper half of a block on the diagonal from the lower one.
void mirror(const Matrix& block, Index side) {
  with_scalar(block.type, [&]<class T>(T) {
    for (Index col = 0; col < side; ++col) {
      element<T>(block, col, col) = std::real(element<T>(block, col, col));
      for (Index row = 0; row < col; ++row)
        element<T>(block, row, col) = scalar_as<T>(std::conj(element<T>(block, col, row)));
    }
  });
}

}  // namespace

double largest_in(const Context& context, const Matrix& padded, Index rows, Index cols) {
  double largest = 0;
  for (Index col = 0; col < cols; ++col)
    largest = larger_or_nan(
        largest, context.leaves().largest(padded.at(0, col).data, rows * parts_of(padded.type)));
  return largest;
}

// The limits are the square of the rounding error away from the ends of the range.
bool is_moderate(double largest, Type type) {
  const double limit = part_type(type) == Type::f32 ? 0x1p80 : 0x1p918;
  return largest == 0 || (largest < limit && largest > 1 / limit);
}

Reducer::Reducer(const Context& context, Form form, const Matrix& a, Index rows, Index cols)
    : context_(context), form_(form) {
  const Index padded_rows = round_up(rows, kReductionBlock);
  reduction_.rows = rows;
  reduction_.cols = cols;
  constexpr Index kMargin = kReductionBlock;  // for `room_for_reflectors`
  reduction_.a = buffers_
                     .column_major(kMargin + padded_rows, kMargin + round_up(cols, kReductionBlock),
                                   context.type())
                     .at(kMargin, kMargin);
  const Index vectors = parts_for(0) * Reduction::kVectorsOfPart;
  reduction_.workspace = buffers_.padded(padded_rows, vectors, context.type());
  set_zero(context, reduction_.workspace, padded_rows, vectors);
  is_moderate_ = load(a);
}

bool Reducer::load(const Matrix& a) const {
  const Index padded_rows = round_up(reduction_.rows, kReductionBlock);
  const Index blocks = ceil_div(reduction_.cols, kReductionBlock);
  std::vector<double> largest(blocks);
  const auto load_blocks = [&](const Context& alone, Range band) {
    for (Index i = band.begin; i < band.end; ++i) {
      const Range block = Range{0, reduction_.cols}.block(i, kReductionBlock);
      const Index top = form_ == Form::tridiagonal ? block.begin : 0;
      const Matrix to = reduction_.a.at(top, block.begin);
      const Index height = reduction_.rows - top;
      const Index first_zero = block.size() < kReductionBlock ? 0 : height;
      set_zero(alone, to.at(first_zero, 0), padded_rows - top - first_zero, kReductionBlock);
      copy_matrix(alone, a.at(top, block.begin), to, height, block.size());
      if (form_ == Form::tridiagonal) mirror(to, block.size());
      largest[i] = largest_in(alone, to, height, block.size());
    }
  };
  context_.in_bands(context_.cycles_to_copy(padded_rows, reduction_.cols), blocks, 1, load_blocks);
  return linalg::is_moderate(std::accumulate(largest.begin(), largest.end(), 0.0, larger_or_nan),
                             context_.type());
}

double Reducer::elements_in_pass(Index column) const {
  const double area = real(reduction_.rows - column) * real(reduction_.cols - column);
  return form_ == Form::tridiagonal ? area / 2 : area;
}

// Each part reads a vector from every other, so it must have many more columns than there are
// parts. Ice Lake.
Index Reducer::parts_for(Index column) const {
  constexpr double kLeastBytesOfPart = 80e3;
  constexpr double kColumnsForEachPair = 16;
  constexpr Index kReproducibleParts = 4;
  const double by_size = elements_in_pass(column) * real(context_.size()) / kLeastBytesOfPart;
  const double by_width = std::sqrt(real(reduction_.cols - column) / kColumnsForEachPair);
  return std::clamp<Index>(static_cast<Index>(std::min(by_size, by_width)), 1,
                           context_.is_reproducible() ? kReproducibleParts : context_.threads());
}

void Reducer::reduce(char* diagonal, char* off_diagonal, const ReflectorStore& q,
                     const ReflectorStore& p) {
  reduction_.diagonal = diagonal;
  reduction_.off_diagonal = off_diagonal;
  reduction_.q = q;
  reduction_.p = p;
  const auto take_step = context_.leaves().reduce[static_cast<int>(form_)];
  // The number of parts falls with the size of what is left, in stages.
  Index previous_parts = 0;
  for (Range stage; stage.end < reduction_.cols;) {
    stage.begin = stage.end;
    const Index parts = parts_for(stage.begin);
    while (stage.end < reduction_.cols && 2 * parts_for(stage.end) > parts) ++stage.end;
    std::atomic<Index> finished{0};
    const double cycles = context_.cycles_to_multiply(4 * elements_in_pass(stage.begin));
    context_.in_rounds(cycles * real(stage.size()), stage.size(), parts,
                       [&](const Context& /*alone*/, Index round, Index part) {
                         wait_until([&] { return finished >= round * parts; });
                         take_step(reduction_, {stage.begin + round, part, parts,
                                                round == 0 ? previous_parts : parts});
                         ++finished;
                       });
    previous_parts = parts;
  }
}

}  // namespace sfc::linalg
