#include "run/small.hpp"

#include <algorithm>
#include <cassert>

#include "elements/finish.hpp"
#include "operands/operand.hpp"

namespace sfc {
namespace {

// Whether a matrix can be viewed as a single row, because its rows follow one another evenly.
bool flattens(const Matrix& matrix, Index rows, Index cols) {
  return rows == 1 || cols == 1 || matrix.row_stride == cols * matrix.col_stride;
}

// Views a stack of vectors as a matrix with one row for each item.
Matrix across_items(Matrix matrix, Index item_stride, Index cols) {
  if (cols == 1) matrix.col_stride = matrix.row_stride;
  matrix.row_stride = item_stride;
  return matrix;
}

// Copies `count` matrices into one row-major buffer, one after another.
void stage(const Matrix& from, Index item_stride, Index count, Index rows, Index cols, char* to,
           Type type) {
  const Index size = size_of(type);
  const Index bytes = rows * cols * size;
  if (flattens(from, rows, cols))
    return elements().convert(across_items(from, item_stride, cols), {to, bytes, size, type}, count,
                              rows * cols);
  if (count <= rows) {
    for (Index item = 0; item < count; ++item) {
      Matrix one = from;
      one.data += item * item_stride;
      elements().convert(one, {to + item * bytes, cols * size, size, type}, rows, cols);
    }
    return;
  }
  for (Index row = 0; row < rows; ++row)
    elements().convert(across_items(from.at(row, 0), item_stride, cols),
                       {to + row * cols * size, bytes, size, type}, count, cols);
}

// The same for an operand, whose copies are contiguous either along K or across their lines.
void stage(const Operand& operand, Index item_stride, Index count, bool along_depth, char* to,
           Type type) {
  const auto [matrix, lines, depth, supplied] = operand;
  const Index size = size_of(type);
  if (supplied != nullptr)
    return supplied->fetch(
        {0, lines}, {0, depth},
        along_depth ? Matrix{to, depth * size, size, type} : Matrix{to, size, lines * size, type});
  along_depth ? stage(matrix, item_stride, count, lines, depth, to, type)
              : stage(matrix.transposed(), item_stride, count, depth, lines, to, type);
}

// Covers the results of `count` items with as few matrix views as possible, and calls
// `visit(product, accumulators)` for each view.
template <class Visit>
void for_each_plane(const Product& product, const Batch::Axis& axis, Index count,
                    const Block& first, Index item_bytes, const Visit& visit) {
  Product plane = product;
  Block accumulators = first;
  const bool is_flat = flattens(product.c, product.m, product.n) &&
                       flattens(product.bias, product.m, product.n) &&
                       (product.m == 1 || first.row_stride == product.n * size_of(first.type));
  if (count == 1 || product.computed != Triangle::both || (!is_flat && count <= product.m)) {
    for (Index item = 0; item < count;
         ++item, advance(plane, axis, 1), accumulators.data += item_bytes)
      visit(plane, accumulators);
    return;
  }
  for (Index row = 0; row < (is_flat ? 1 : product.m); ++row) {
    plane.c = across_items(product.c.at(row, 0), axis.c_stride, product.n);
    if (product.bias.data != nullptr)
      plane.bias = across_items(product.bias.at(row, 0), axis.bias_stride, product.n);
    visit(plane, {first.data + row * first.row_stride, item_bytes, count,
                  is_flat ? product.m * product.n : product.n, first.type});
  }
}

// Returns the kernel's arguments for a product, as far as the plan reads and writes it in place.
Tile tile_in_place(const Product& product, const Plan& plan) {
  const Kernel& kernel = *plan.kernel;
  const bool in_c = plan.accumulates_in_c;
  Tile tile{.a = Operand::left(product).in_place(kernel.a),
            .b = Operand::right(product).in_place(kernel.b),
            .accumulators = product.c.data,
            .accumulator_stride =
                in_c && product.m > 1 ? product.c.row_stride / size_of(product.c.type) : product.n,
            .rows = product.m,
            .cols = product.n,
            .accumulate = in_c && product.beta != 0.0,
            .alpha = in_c ? product.alpha.real() : 1,
            .diagonals = diagonals_of(plan.computed),
            .conjugate_a = product.a.conjugate,
            .conjugate_b = product.b.conjugate};
  plan.set_depth(tile, product.k);
  plan.describe_product(tile);
  return tile;
}

}  // namespace

void run_small(const Product& first, const Batch::Axis& axis, const Plan& plan) {
  const Kernel& kernel = *plan.kernel;
  const Type type = kernel.accumulator_type;
  const Index m = first.m;
  const Index n = first.n;
  const Index k = first.k;
  const Index at_once = std::min(axis.size, plan.items_per_call);
  const bool stages_a = plan.a_packing != Packing::none;
  const bool stages_b = plan.b_packing != Packing::none;
  const Index a_bytes = stages_a ? round_up(at_once * m * k * size_of(kernel.a.type), 64) : 0;
  const Index b_bytes = stages_b ? round_up(at_once * n * k * size_of(kernel.b.type), 64) : 0;
  // The buffer is not on the stack, which may be tiny. One for each thread is enough, because no
  // signal handler runs, and so no other product starts, before this function returns.
  alignas(64) static thread_local char staged[kSmallPathBytes + Index{2} * 64];
  char* const buffer = staged;
  assert(a_bytes + b_bytes + (plan.accumulates_in_c ? 0 : at_once * m * n * size_of(type)) <=
         std::ssize(staged));

  // A is copied without transposing it, unless the kernel needs it contiguous along K.
  const bool is_dot = kernel.style == Style::dot;
  const bool a_along_depth = is_dot || Operand::left(first).storage().along_depth;
  const auto panel = [&](const char* data, Index lines, bool along_depth) {
    return along_depth ? Panel{data, k, k, 1, false} : Panel{data, 1, 1, lines, false};
  };
  const auto step = [](bool is_staged, Index stride, Index elements, Type of) {
    return stride == 0 ? 0 : is_staged ? elements : stride / size_of(of);
  };
  Tile tile = tile_in_place(first, plan);
  if (stages_a) tile.a = panel(buffer, m, a_along_depth);
  if (stages_b) tile.b = panel(buffer + a_bytes, n, is_dot);
  if (!plan.accumulates_in_c) tile.accumulators = buffer + a_bytes + b_bytes;
  tile.repeat = {1, step(stages_a, axis.a_stride, m * k, kernel.a.type),
                 step(stages_b, axis.b_stride, n * k, kernel.b.type),
                 step(!plan.accumulates_in_c, axis.c_stride, m * n, type)};
  const bool has_epilogue = first.bias.data != nullptr || first.activation != Activation::none;

  Product p = first;
  PrefetchList list;
  for (Index item = 0; item < axis.size; item += at_once, advance(p, axis, at_once)) {
    const Index count = tile.repeat.count = std::min(at_once, axis.size - item);
    const auto fill = [&](const Operand& operand, Index stride, bool along_depth, char* to,
                          Type as) {
      if (stride == 0 && item > 0) return;  // all items share it, and it is already copied
      stage(operand, stride, stride == 0 ? 1 : count, along_depth, to, as);
    };
    if (stages_a) fill(Operand::left(p), axis.a_stride, a_along_depth, buffer, kernel.a.type);
    if (stages_b) fill(Operand::right(p), axis.b_stride, is_dot, buffer + a_bytes, kernel.b.type);
    if (!stages_a && !tile.a.packed) tile.a.data = p.a.data;
    if (!stages_b && !tile.b.packed) tile.b.data = p.b.data;
    if (plan.accumulates_in_c) tile.accumulators = p.c.data;
    const auto on_accumulators = [&](const auto& visit) {
      const Block accumulators{static_cast<char*>(tile.accumulators),
                               tile.accumulator_stride * size_of(type), m, n, type};
      for_each_plane(p, axis, count, accumulators, tile.repeat.accumulators * size_of(type), visit);
    };
    if (tile.accumulate && p.beta != 1.0)
      on_accumulators([](const Product& some, const Block& accumulators) {
        elements().scale(accumulators, some.beta.real(), 0);
      });
    list.clear();
    if (plan.prefetches_items && at_once == 1 && item + 1 < axis.size) list.add_next_item(p, axis);
    tile.prefetch = list.ranges();
    kernel.multiply(tile);
    if (plan.accumulates_in_c && !has_epilogue) continue;
    on_accumulators([&](const Product& some, const Block& accumulators) {
      (plan.accumulates_in_c ? finish_in_place : finish)(some, 0, 0, accumulators);
    });
  }
}

void run_bands(const Product& product, const Plan& plan, const Team& team) {
  const bool by_rows = plan.grid_rows() > 1;
  parallel_for(
      team, by_rows ? plan.grid_rows() : plan.grid_cols(), [&](Index band, int /*thread*/) {
        run_small(product.block(Range{0, product.m}.block(by_rows ? band : 0, plan.tile_rows),
                                Range{0, product.n}.block(by_rows ? 0 : band, plan.tile_cols)),
                  {1, 0, 0, 0, 0}, plan);
      });
}

}  // namespace sfc
