#include "python/linalg.hpp"

#include <array>
#include <vector>

#include "linalg/routines.hpp"
#include "python/arrays.hpp"
#include "python/launch.hpp"

namespace sfc::python {
namespace {

using linalg::Problem;
using linalg::Trouble;

constexpr std::array kOperands{&Problem::a, &Problem::b, &Problem::x, &Problem::y};

struct StackAxis {
  Index size;
  std::array<Index, kOperands.size()> strides;
};

// Appends an outer axis, or merges it into the last one if its items follow on evenly.
void add_axis(std::vector<StackAxis>& axes, const StackAxis& outer) {
  if (outer.size == 1) return;
  bool is_even = !axes.empty();
  for (std::size_t i = 0; is_even && i < kOperands.size(); ++i)
    is_even = outer.strides[i] == axes.back().size * axes.back().strides[i];
  is_even ? void(axes.back().size *= outer.size) : axes.push_back(outer);
}

// X and Y have the whole stack's `stack_rank` axes, to which the inputs broadcast. B has as many
// further axes as X, and a Y that is an input has one. Returns each trouble with a pivot as the
// flat index of its item, its kind, and its place on the diagonal.
py::list call_linalg(int routine, int stack_rank, Index sides, py::handle a, py::handle b,
                     py::handle x, py::handle y, int triangle, int trans, bool has_unit_diagonal) {
  const auto array_of = [](py::handle each) {
    return each.is_none() ? nullptr : require_array(each);
  };
  const std::array arrays{require_array(a), array_of(b), require_array(x), array_of(y)};
  const int x_rank = PyArray_NDIM(arrays[2]) - stack_rank;
  const int y_rank = y.is_none() ? 0 : b.is_none() ? PyArray_NDIM(arrays[3]) - stack_rank : 1;
  const std::array ranks{2, x_rank, x_rank, y_rank};
  Problem problem{.routine = static_cast<linalg::Routine>(routine),
                  .type = matrix_of(arrays[2]).type,
                  .count = 1,
                  .m = shape_of(arrays[0]).rbegin()[1],
                  .n = shape_of(arrays[0]).back(),
                  .sides = sides,
                  .transposes = trans > 0,
                  .conjugates = trans == 2,
                  .diagonal = has_unit_diagonal ? Diagonal::unit : Diagonal::stored};
  for (std::size_t i = 0; i < arrays.size(); ++i) {
    if (arrays[i] != nullptr)
      (problem.*kOperands[i]).matrix = matrix_of(arrays[i], ranks[i], std::max(ranks[i] - 1, 0));
  }
  problem.a.matrix.triangle = static_cast<Triangle>(triangle);

  std::vector<StackAxis> axes;  // innermost first
  Index items = 1;
  for (int distance = 1; distance <= stack_rank; ++distance) {
    StackAxis axis{PyArray_DIM(arrays[2], stack_rank - distance), {}};
    for (std::size_t i = 0; i < arrays.size(); ++i)
      axis.strides[i] = stride_from_end(arrays[i], ranks[i] + distance);
    add_axis(axes, axis);
    items *= axis.size;
  }
  if (!axes.empty()) {
    problem.count = axes[0].size;
    for (std::size_t i = 0; i < arrays.size(); ++i)
      (problem.*kOperands[i]).item_stride = axes[0].strides[i];
  }

  std::vector<Trouble> troubles;
  const Options options = current_options();
  const Index runs = items == 0 ? 0 : items / problem.count;
  run_released(linalg::multiply_adds_of(problem) * real(runs), [&](Interrupt::Check check) {
    // One run may be too short to ever check for Ctrl-C, so this checks between them.
    Interrupt interrupt(check);
    for (Index run = 0; run < runs; ++run) {
      if (interrupt.requested(0)) throw Interrupted();
      Problem some = problem;
      Index rest = run;
      for (std::size_t axis = 1; axis < axes.size(); rest /= axes[axis++].size) {
        for (std::size_t i = 0; i < arrays.size(); ++i)
          (some.*kOperands[i]).matrix.data += rest % axes[axis].size * axes[axis].strides[i];
      }
      for (const Trouble& trouble : linalg::run_routine(some, options, check))
        troubles.push_back({run * problem.count + trouble.item, trouble.kind, trouble.position});
    }
  });
  report_warnings();
  py::list listed;
  int errors = 0;
  for (const Trouble& trouble : troubles) {
    if (trouble.kind < Trouble::Kind::overflow) {
      listed.append(py::make_tuple(trouble.item, static_cast<int>(trouble.kind), trouble.position));
    } else {
      errors |= trouble.kind == Trouble::Kind::overflow ? NPY_FPE_OVERFLOW : NPY_FPE_UNDERFLOW;
    }
  }
  if (errors != 0 && PyUFunc_GiveFloatingpointErrors("det", errors) != 0)
    throw py::error_already_set();
  return listed;
}

}  // namespace

void bind_linalg(py::module_& module) {
  py::dict numbers;
  for (const char* name : linalg::kRoutineNames) {
    const std::size_t number = numbers.size();
    numbers[name] = number;
  }
  module.attr("LINALG") = numbers;
  module.def("linalg", &call_linalg);
}

}  // namespace sfc::python
