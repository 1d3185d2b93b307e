#include "run/stack.hpp"

#include <algorithm>
#include <optional>
#include <span>

#include "core/sharing.hpp"
#include "elements/finish.hpp"
#include "operands/operand.hpp"
#include "run/driver.hpp"
#include "run/small.hpp"

namespace sfc {
namespace {

// The most bytes for an operand that a whole stack shares, packed once.
constexpr Index kCommonOperandLimit = Index{96} << 20;

// Without a product to compute, Ctrl-C is checked after this many elements of C.
constexpr Index kElementsPerPoll = 65536;

// An axis shorter than this does not repay a kernel call of its own. Assumed.
constexpr Index kShortAxis = 8;

// Products that share B become one taller product, if their rows follow one another evenly.
bool fold_into_rows(Product& product, const Batch::Axis& axis) {
  if (axis.b_stride != 0 || product.a_source != nullptr || product.computed != Triangle::both)
    return false;
  if (product.m == 1) {
    product.a.row_stride = axis.a_stride;
    product.c.row_stride = axis.c_stride;
    product.bias.row_stride = axis.bias_stride;
  }
  const bool even = axis.a_stride == product.m * product.a.row_stride &&
                    axis.c_stride == product.m * product.c.row_stride &&
                    axis.bias_stride == product.m * product.bias.row_stride;
  if (even) product.m *= axis.size;
  return even;
}

bool fold_into_cols(Product& product, const Batch::Axis& axis) {
  Product transposed = product.transposed();
  if (!fold_into_rows(transposed, axis.transposed())) return false;
  product = transposed.transposed();
  return true;
}

// Merges two axes into one, if the outer stride is the whole length of the inner axis.
bool merge(Batch::Axis& inner, const Batch::Axis& outer) {
  const bool even = outer.a_stride == inner.size * inner.a_stride &&
                    outer.b_stride == inner.size * inner.b_stride &&
                    outer.c_stride == inner.size * inner.c_stride &&
                    outer.bias_stride == inner.size * inner.bias_stride;
  if (even) inner.size *= outer.size;
  return even;
}

// Runs the products along an axis on this thread alone, each through the driver.
void run_alone(Product product, const Batch::Axis& axis, const Plan& plan, Workspace& workspace) {
  Interrupt never;
  for (Index item = 0; item < axis.size; ++item, advance(product, axis, 1)) {
    PrefetchList next;
    if (plan.prefetches_items && item + 1 < axis.size) next.add_next_item(product, axis);
    run_product(product, plan, {1, never}, workspace, next.ranges());
  }
}

}  // namespace

Stack::Stack(const Product& product, const Batch& batch, bool keeps_n) : product_(product) {
  for (int i = batch.rank - 1; i >= 0; --i) {
    const Batch::Axis& axis = batch.axes[i];
    if (axis.size == 1 || fold_into_rows(product_, axis) ||
        (!keeps_n && fold_into_cols(product_, axis)) ||
        (rank_ > 0 && merge(axes_[rank_ - 1], axis)))
      continue;
    axes_[rank_++] = axis;
  }
  if (rank_ < 2) return;
  // One kernel call takes small products along the innermost axis, so that should not be short.
  const std::span axes(axes_.data(), rank_);
  if (axes[0].size < kShortAxis)
    std::swap(axes[0], *std::ranges::max_element(axes, {}, &Batch::Axis::size));
  std::ranges::reverse(axes);
}

void Stack::transpose() {
  product_ = product_.transposed();
  for (Batch::Axis& axis : std::span(axes_.data(), rank_)) axis = axis.transposed();
}

template <class Visit>
void Stack::for_each_row(Range items, const Visit& visit) const {
  if (rank_ == 0) return visit(product_, {1, 0, 0, 0, 0});
  for (Index item = items.begin; item < items.end;) {
    Batch::Axis row = axes_[rank_ - 1];
    row.size = std::min(items.end, round_up(item + 1, row.size)) - item;
    visit(item_of(product_, batch(), item), row);
    item += row.size;
  }
}

template <class Visit>
void Stack::for_each(const Visit& visit) const {
  for_each_row({0, count()}, [&](Product product, const Batch::Axis& row) {
    for (Index item = 0; item < row.size; ++item, advance(product, row, 1)) visit(product);
  });
}

void Stack::run_without_product(Interrupt& interrupt) const {
  const Product& p = product_;
  if (p.beta == 1.0 && p.bias.data == nullptr && p.activation == Activation::none) return;
  const Index height = ceil_div(kElementsPerPoll, p.n);
  for_each([&](const Product& product) {
    parallel_for({1, interrupt}, ceil_div(p.m, height), [&](Index band, int /*thread*/) {
      finish_without_product(product, Range{0, p.m}.block(band, height));
    });
  });
}

void Stack::run(const Plan& original, Interrupt& interrupt) {
  if (original.transposed) transpose();
  if (rank_ == 0 && original.path == Path::small && original.tile_rows >= product_.m &&
      original.tile_cols >= product_.n)
    return run_small(product_, {1, 0, 0, 0, 0}, original);
  Plan plan = original;
  const Kernel& kernel = *plan.kernel;
  const Team team{.threads = plan.threads,
                  .interrupt = interrupt,
                  .topology = plan.topology,
                  .is_brief = plan.is_brief,
                  .adapts_to_load = plan.adapts_to_load};

  if (plan.path == Path::small && plan.grid_rows() * plan.grid_cols() > 1)
    return for_each([&](const Product& product) { run_bands(product, plan, team); });

  std::optional<PackedMatrix> common;
  const auto pack_if_common = [&](Index Batch::Axis::*stride, const Operand& operand,
                                  const Layout& layout, Packing& packing, const Source*& source) {
    const bool is_common = rank_ > 0 && plan.path != Path::small &&
                           std::all_of(axes_.begin(), axes_.begin() + rank_,
                                       [&](auto& axis) { return axis.*stride == 0; });
    const Index bytes = MicroPanels{nullptr, layout, round_up(product_.k, kernel.depth_step)}.bytes(
        operand.lines * lines_in(operand.matrix.type, layout.type));
    if (!is_common || common || packing == Packing::none || bytes > kCommonOperandLimit) return;
    source = &common.emplace(operand, layout, kernel.depth_step, team);
    packing = Packing::none;
    packed_common_operand_ = true;
  };
  pack_if_common(&Batch::Axis::b_stride, Operand::right(product_), kernel.b, plan.b_packing,
                 product_.b_source);
  pack_if_common(&Batch::Axis::a_stride, Operand::left(product_), kernel.a, plan.a_packing,
                 product_.a_source);

  if (!plan.splits_batch && plan.path != Path::small) {
    Workspace workspace;
    return for_each([&](const Product& product) { run_product(product, plan, team, workspace); });
  }

  // Tasks are sized for the worst case, in which conversions make a multiply-add take a cycle.
  constexpr double kItemCycles = 256;
  const Index items = count();
  const double cycles =
      real(items) * (real(product_.m * product_.n) * real(product_.k) + kItemCycles);
  const Index per_task = ceil_div(items, task_count(cycles, plan.threads));
  std::vector<Workspace> workspaces(plan.path == Path::small ? 0 : plan.threads);
  // All memory is allocated now, so that running out of it leaves every C untouched.
  for (Workspace& workspace : workspaces) reserve_workspace(product_, plan, workspace);
  parallel_for(team, ceil_div(items, per_task), [&](Index task, int thread) {
    const Range some = Range{0, items}.block(task, per_task);
    for_each_row(some, [&](const Product& first, const Batch::Axis& row) {
      plan.path == Path::small ? run_small(first, row, plan)
                               : run_alone(first, row, plan, workspaces[thread]);
    });
  });
}

}  // namespace sfc
