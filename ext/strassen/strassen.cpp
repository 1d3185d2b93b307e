#include "strassen/strassen.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>

#include "elements/finish.hpp"
#include "operands/operand.hpp"
#include "routine/accounting.hpp"
#include "routine/buffers.hpp"
#include "run/stack.hpp"
#include "strassen/sums.hpp"

namespace sfc::strassen {
namespace {

constexpr int kSubProducts = 7;

// The sign with which each of the seven sub-products takes the quadrants 11, 12, 21 and 22.
using Scheme = std::array<std::array<int, 4>, 7>;
constexpr Scheme kFromA{{{1, 0, 0, 1},
                         {0, 0, 1, 1},
                         {1, 0, 0, 0},
                         {0, 0, 0, 1},
                         {1, 1, 0, 0},
                         {-1, 0, 1, 0},
                         {0, 1, 0, -1}}};
constexpr Scheme kFromB{{{1, 0, 0, 1},
                         {1, 0, 0, 0},
                         {0, 1, 0, -1},
                         {-1, 0, 1, 0},
                         {0, 0, 0, 1},
                         {1, 1, 0, 0},
                         {0, 0, 1, 1}}};
constexpr Scheme kIntoC{{{1, 0, 0, 1},
                         {0, 0, 1, -1},
                         {0, 1, 0, 1},
                         {1, 0, 1, 0},
                         {-1, 1, 0, 0},
                         {0, 0, 0, 1},
                         {1, 0, 0, 0}}};
// For each quadrant of C, the first sub-product that is added to it, and so applies beta.
constexpr std::array<int, 4> kFirstIntoC{0, 2, 1, 0};

// One of the seven products that together make C = alpha A B + beta C, for a row-major C of the
// accumulators' type.
class SubProduct {
 public:
  SubProduct(const Product& whole, int index) : whole_(whole) {
    for (int which = 0; which < 4; ++which) {
      if (const int sign = kFromA[index][which]; sign != 0)
        a_.add(quadrant(whole.a, whole.m, whole.k, which, sign));
      if (const int sign = kFromB[index][which]; sign != 0)
        b_.add(quadrant(whole.b, whole.k, whole.n, which, sign).transposed());
      if (const int sign = kIntoC[index][which]; sign != 0) {
        Term term = quadrant(whole.c, whole.m, whole.n, which, sign * whole.alpha.real());
        if (index == kFirstIntoC[which]) term.kept = whole.beta.real();
        c_.add(term);
      }
    }
  }

  Product product() const {
    return {.m = ceil_div(whole_.m, 2),
            .n = ceil_div(whole_.n, 2),
            .k = ceil_div(whole_.k, 2),
            .a = whole_.a,
            .b = whole_.b,
            .c = whole_.c,
            .bias = {},
            .a_source = &a_,
            .b_source = &b_,
            .sink = &c_};
  }

 private:
  static Term quadrant(const Matrix& matrix, Index all_rows, Index all_cols, int which,
                       double factor) {
    const Range rows = Range{0, all_rows}.piece(which / 2, 2);
    const Range cols = Range{0, all_cols}.piece(which % 2, 2);
    return {matrix.at(rows.begin, cols.begin), rows.size(), cols.size(), factor};
  }

  const Product& whole_;
  MatrixSum a_;
  MatrixSum b_;
  MatrixSum c_;
};

Product with_row_major_c(const Product& product) {
  const bool is_row_major = std::abs(product.c.col_stride) <= std::abs(product.c.row_stride);
  return is_row_major ? product : product.transposed();
}

// Whether the halves are so large that the extra passes over memory cost less than the eighth of
// the arithmetic that they save. The least side grows with the kernel's `speed`, which is 1 for
// AVX2. It was measured with AVX2 on Zen 1, and with AVX-512 on Skylake.
bool is_large(const Product& product, double speed, const Options& options) {
  constexpr double kLeastSide = 960;
  constexpr double kLeastSideForTests = 4;
  const Index side = std::min({product.m, product.n, product.k}) / 2;
  return real(side) >=
         (options.use_all_threads ? kLeastSideForTests : kLeastSide * std::max(speed, 1.0));
}

// How a product with a row-major C is computed. If C cannot add up the sub-products itself, a
// buffer does, for one block of C after another.
struct Division {
  bool accumulates_in_c;
  Index block_rows;
  Index block_cols;
  Index blocks;
  Plan plan;  // of each sub-product
};

std::optional<Division> division_of(const Product& product, const Shape& shape,
                                    const Options& options) {
  constexpr Index kBufferBytes = Index{96} << 20;
  constexpr Index kBufferRows = 4096;
  constexpr double kBytesPerCycleOfAvx2 = 128;  // its flops times the size of an element
  // Computing only a triangle already saves more than this would.
  if (options.reproducible || is_integer(shape.c_type) || is_complex(shape.c_type) ||
      product.alpha == 0.0 || product.a_source != nullptr || product.b_source != nullptr ||
      shape.is_triangular() || shape.batch == 0 || !is_large(product, 1, options))
    return std::nullopt;

  Product block = with_row_major_c(product);
  const Type wide_type = block.c.type = accumulator_type(shape.types());
  const bool in_c = shape.c_can_accumulate && shape.c_type == wide_type;
  const Index down = in_c ? 1 : ceil_div(block.m, kBufferRows);
  block.m = ceil_div(block.m, down);
  const Index across = in_c ? 1 : ceil_div(block.n, kBufferBytes / (block.m * size_of(wide_type)));
  block.n = ceil_div(block.n, across);

  const Plan plan = sfc::plan_of(SubProduct(block, 0).product(), {}, options);
  const Kernel& kernel = *plan.kernel;
  const double speed = kernel.flops_per_cycle * real(size_of(wide_type)) / kBytesPerCycleOfAvx2;
  // The sums of operands must not be rounded to a narrow type.
  if (kernel.a.type != wide_type || kernel.b.type != wide_type || !is_large(block, speed, options))
    return std::nullopt;
  return Division{in_c, block.m, block.n, down * across, plan};
}

// Computes these rows and columns of C, through `buffer` unless it has no data.
void multiply_block(const Context& context, const Product& product, Range rows, Range cols,
                    const Matrix& buffer) {
  const bool is_buffered = buffer.data != nullptr;
  Product block = product.block(rows, cols);
  if (is_buffered) block = {block.m, block.n, block.k, block.a, block.b, buffer, {}};
  for (int index = 0; index < kSubProducts; ++index)
    context.multiply(SubProduct(block, index).product());
  const auto finish_band = [&](const Context& /*alone*/, Range band) {
    const Block accumulators{block.c.at(band.begin, 0).data, block.c.row_stride, band.size(),
                             block.n, block.c.type};
    (is_buffered ? finish : finish_in_place)(product, rows.begin + band.begin, cols.begin,
                                             accumulators);
  };
  context.in_bands(context.cycles_to_copy(block.m, block.n), block.m, 1, finish_band);
}

}  // namespace

bool multiply_if_faster(const Product& product, const Batch& batch, const Options& options,
                        Interrupt::Check check) {
  const Accounting accounting;
  const Stack stack(product, batch, false);
  const Shape shape = shape_of(stack.product(), stack.batch());
  const std::optional<Division> division = division_of(stack.product(), shape, options);
  if (!division) return false;

  const auto& [accumulates_in_c, height, width, blocks, plan] = *division;
  const Type wide_type = plan.kernel->accumulator_type;
  Interrupt interrupt(check);
  const Context context(wide_type, real(shape.m) * real(shape.n) * real(shape.k), options,
                        interrupt);
  Buffers buffers;
  const Matrix buffer = accumulates_in_c ? Matrix() : buffers.row_major(height, width, wide_type);
  for (Index item = 0; item < shape.batch; ++item) {
    const Product one = with_row_major_c(item_of(stack.product(), stack.batch(), item));
    for (Index row = 0; row < one.m; row += height) {
      for (Index col = 0; col < one.n; col += width)
        multiply_block(context, one, {row, std::min(row + height, one.m)},
                       {col, std::min(col + width, one.n)}, buffer);
    }
  }
  accounting.finish(shape, plan);
  return true;
}

std::optional<Plan> plan_of(const Product& product, const Options& options) {
  std::optional<Division> division = division_of(product, shape_of(product, {}), options);
  if (!division) return std::nullopt;
  division->plan.prediction.seconds *= real(kSubProducts * division->blocks);
  division->plan.prediction.bytes *= real(kSubProducts * division->blocks);
  return division->plan;
}

}  // namespace sfc::strassen
