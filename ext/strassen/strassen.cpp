#include "strassen/strassen.hpp"

#include <algorithm>
#include <array>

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

// Calls `visit(term, quadrant)` for each quadrant of the matrix that has a sign.
template <class Visit>
void for_each_term(const std::array<int, 4>& signs, const Matrix& matrix, Index rows, Index cols,
                   const Visit& visit) {
  for (int quadrant = 0; quadrant < 4; ++quadrant) {
    const Range some_rows = Range{0, rows}.piece(quadrant / 2, 2);
    const Range some_cols = Range{0, cols}.piece(quadrant % 2, 2);
    if (signs[quadrant] != 0)
      visit(Term{matrix.at(some_rows.begin, some_cols.begin), some_rows.size(), some_cols.size(),
                 real(signs[quadrant])},
            quadrant);
  }
}

// Calls `visit(sub_product)` for the first `count` of the products that together make C = alpha A B
// + beta C. They have the result type of `original`, of which `whole` may be a block.
template <class Visit>
void for_each_sub_product(const Product& whole, const Product& original, int count,
                          const Visit& visit) {
  std::array<bool, 4> is_written{};
  for (int index = 0; index < count; ++index) {
    MatrixSum a;
    MatrixSum b;
    MatrixSum c;
    for_each_term(kFromA[index], whole.a, whole.m, whole.k,
                  [&](const Term& term, int /*quadrant*/) { a.add(term); });
    for_each_term(kFromB[index], whole.b, whole.k, whole.n,
                  [&](const Term& term, int /*quadrant*/) { b.add(term.transposed()); });
    for_each_term(kIntoC[index], whole.c, whole.m, whole.n, [&](Term term, int quadrant) {
      term.factor *= whole.alpha.real();
      if (!std::exchange(is_written[quadrant], true)) term.kept = whole.beta.real();
      c.add(term);
    });
    visit(Product{.m = ceil_div(whole.m, 2),
                  .n = ceil_div(whole.n, 2),
                  .k = ceil_div(whole.k, 2),
                  .a = whole.a,
                  .b = whole.b,
                  .c = original.c,
                  .bias = {},
                  .a_source = &a,
                  .b_source = &b,
                  .sink = &c});
  }
}

// How a product is computed, once its C is row-major.
struct Division {
  bool transposes = false;
  // If C cannot add up the sub-products itself, a buffer does, for one block of C after another.
  bool accumulates_in_c = false;
  Index block_rows = 0;
  Index block_cols = 0;
  Plan plan{};  // of each sub-product
};

// Returns the least side of a sub-product for which the extra passes over memory cost less than the
// eighth of the arithmetic that they save. It is 960 with AVX2 on Zen 1, and grows with the
// kernel's speed: it is twice that with AVX-512 on Skylake.
Index least_side(const Options& options, double bytes_multiplied_per_cycle = 0) {
  constexpr Index kSideForTests = 4;
  constexpr double kSideForAvx2 = 960;
  constexpr double kBytesOfAvx2 = 128;
  if (options.use_all_threads) return kSideForTests;
  return static_cast<Index>(kSideForAvx2 *
                            std::max(bytes_multiplied_per_cycle / kBytesOfAvx2, 1.0));
}

std::optional<Division> division_of(const Product& given, const Shape& shape,
                                    const Options& options) {
  constexpr Index kBlockBytes = Index{96} << 20;
  constexpr Index kBlockRows = 4096;
  // A triangle already saves more than this would.
  if (options.reproducible || is_integer(shape.c_type) || is_complex(shape.c_type) ||
      given.alpha == 0.0 || given.a_source != nullptr || given.b_source != nullptr ||
      shape.is_triangular() || shape.batch == 0 ||
      std::min({shape.m, shape.n, shape.k}) / 2 < least_side(options))
    return std::nullopt;

  const Type wide_type = accumulator_type(shape.types());
  const Shape by_rows = shape.c_by_rows ? shape : shape.transposed();
  Division division{!shape.c_by_rows, by_rows.can_accumulate_in_c(wide_type), by_rows.m, by_rows.n};
  if (!division.accumulates_in_c) {
    division.block_rows = ceil_div(by_rows.m, ceil_div(by_rows.m, kBlockRows));
    const Index most_cols = kBlockBytes / (division.block_rows * size_of(wide_type));
    division.block_cols = ceil_div(by_rows.n, ceil_div(by_rows.n, most_cols));
  }
  Product block = division.transposes ? given.transposed() : given;
  block.m = division.block_rows;
  block.n = division.block_cols;
  for_each_sub_product(block, block, 1, [&](const Product& first) {
    division.plan = sfc::plan_of(first, {}, options);
  });

  // The sums of operands must not be rounded to a narrow type.
  const Kernel& kernel = *division.plan.kernel;
  const Index least = least_side(options, kernel.flops_per_cycle * real(size_of(wide_type)));
  if (kernel.a.type != wide_type || kernel.b.type != wide_type ||
      std::min({block.m, block.n, block.k}) / 2 < least)
    return std::nullopt;
  return division;
}

void multiply_block(const Context& context, const Product& product, Range rows, Range cols,
                    const Matrix* buffer) {
  Product block = product.block(rows, cols);
  if (buffer != nullptr) block = {block.m, block.n, block.k, block.a, block.b, *buffer, {}};
  for_each_sub_product(block, product, kSubProducts,
                       [&](const Product& sub_product) { context.multiply(sub_product); });
  context.in_bands(context.cycles_to_copy(block.m, block.n), block.m, 1,
                   [&](const Context& /*alone*/, Range band) {
                     const Block accumulators{block.c.at(band.begin, 0).data, block.c.row_stride,
                                              band.size(), block.n, block.c.type};
                     (buffer != nullptr ? finish : finish_in_place)(
                         product, rows.begin + band.begin, cols.begin, accumulators);
                   });
}

}  // namespace

bool multiply_if_faster(const Product& product, const Batch& batch, const Options& options,
                        Interrupt::Check check) {
  const Accounting accounting;
  const Stack stack(product, batch, false);
  const Shape shape = shape_of(stack.product(), stack.batch());
  const std::optional<Division> division = division_of(stack.product(), shape, options);
  if (!division) return false;

  const Type wide_type = accumulator_type(shape.types());
  Interrupt interrupt(check);
  const Context context(wide_type, real(shape.m) * real(shape.n) * real(shape.k), options,
                        interrupt);
  Buffers buffers;
  const Matrix buffer =
      division->accumulates_in_c
          ? Matrix()
          : buffers.row_major(division->block_rows, division->block_cols, wide_type);
  for (Index item = 0; item < shape.batch; ++item) {
    const Product given = item_of(stack.product(), stack.batch(), item);
    const Product p = division->transposes ? given.transposed() : given;
    for (Index row = 0; row * division->block_rows < p.m; ++row) {
      for (Index col = 0; col * division->block_cols < p.n; ++col)
        multiply_block(context, p, Range{0, p.m}.block(row, division->block_rows),
                       Range{0, p.n}.block(col, division->block_cols),
                       division->accumulates_in_c ? nullptr : &buffer);
    }
  }
  accounting.finish(shape, division->plan);
  return true;
}

std::optional<Plan> plan_of(const Product& product, const Options& options) {
  const std::optional<Division> division = division_of(product, shape_of(product, {}), options);
  if (!division) return std::nullopt;
  const Product p = division->transposes ? product.transposed() : product;
  const double count = real(kSubProducts * ceil_div(p.m, division->block_rows) *
                            ceil_div(p.n, division->block_cols));
  Plan plan = division->plan;
  plan.prediction.seconds *= count;
  plan.prediction.bytes *= count;
  return plan;
}

}  // namespace sfc::strassen
