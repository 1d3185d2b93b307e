#include "python/linalg.hpp"

#include <array>
#include <vector>

#include "python/arrays.hpp"
#include "python/launch.hpp"
#include "runtime/threads.hpp"

namespace sfc::python {
namespace {

using linalg::Problem;
using linalg::Routine;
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

// The innermost axis is one stack for the engine, and this loops over any others.
std::vector<Trouble> run_stack(Problem problem, const std::vector<StackAxis>& axes, Index items,
                               bool is_intercepted) {
  if (!axes.empty()) {
    problem.count = axes[0].size;
    for (std::size_t i = 0; i < kOperands.size(); ++i)
      (problem.*kOperands[i]).item_stride = axes[0].strides[i];
  }
  std::vector<Trouble> troubles;
  const Options options = current_options();
  const Index runs = items == 0 ? 0 : items / problem.count;
  run_released(linalg::multiply_adds_of(problem) * real(runs), [&](Interrupt::Check check) {
    // One run may be too short to ever check for Ctrl-C, so this checks between them.
    // As in NumPy, an intercepted call does not check at all.
    if (is_intercepted) check = nullptr;
    const HostPreference host(is_intercepted ? Host::openblas : Host::none);
    Interrupt interrupt(check);
    for (Index run = 0; run < runs; ++run) {
      if (run > 0 && interrupt.requested(0)) throw Interrupted();
      Problem some = problem;
      Index rest = run;
      for (std::size_t axis = 1; axis < axes.size(); rest /= axes[axis++].size) {
        for (std::size_t i = 0; i < kOperands.size(); ++i)
          (some.*kOperands[i]).matrix.data += rest % axes[axis].size * axes[axis].strides[i];
      }
      for (const Trouble& trouble : linalg::run_routine(some, options, check))
        troubles.push_back({run * problem.count + trouble.item, trouble.kind, trouble.position});
    }
  });
  return troubles;
}

// Returns the type to compute in, or nothing if an operand is not a plain array that the routine's
// own library takes. SciPy, unlike NumPy, takes small types, and in single precision.
std::optional<Type> working_type(Routine routine, std::span<const py::handle> operands) {
  bool is_single = true;
  bool has_complex = false;
  for (const py::handle operand : operands) {
    const auto type = PyArray_CheckExact(operand.ptr())
                          ? type_of(PyArray_DESCR(require_array(operand)))
                          : std::nullopt;
    const bool follows_scipy = routine >= Routine::solve_triangular;
    if (!type || (!follows_scipy && !is_integer(*type) && *type < Type::f32)) return std::nullopt;
    is_single &= part_type(*type) == Type::f32 || (follows_scipy && size_of(*type) <= 2);
    has_complex |= is_complex(*type);
  }
  if (has_complex) return is_single ? Type::c64 : Type::c128;
  return is_single ? Type::f32 : Type::f64;
}

py::object dtype_of(Type type) {
  constexpr int kNumbers[] = {NPY_FLOAT, NPY_DOUBLE, NPY_CFLOAT, NPY_CDOUBLE};
  return stolen(PyArray_DescrFromType(
      type == Type::i32 ? NPY_INT32
                        : kNumbers[static_cast<int>(type) - static_cast<int>(Type::f32)]));
}

PyArray_Descr* descriptor(py::handle dtype) {
  return reinterpret_cast<PyArray_Descr*>(dtype.ptr());
}

// A problem, and the arrays that it reads and writes.
class ArrayProblem {
 public:
  enum Role : std::uint8_t { kA, kB, kX, kY };

  explicit ArrayProblem(const Problem& problem) : problem_(problem) {}

  // The last `rank` axes are the operand's own. Returns whether the others broadcast with the
  // stack.
  bool add_input(Role role, py::handle operand, int rank) {
    PyArrayObject* const array = require_array(operand);
    const bool needs_cast = role != kY && is_complex(problem_.type) && !PyArray_ISCOMPLEX(array);
    set(role, needs_cast ? converted(array, descriptor(dtype_of(problem_.type))) : borrowed(array),
        rank);
    for (int distance = 0; distance < PyArray_NDIM(array) - rank; ++distance) {
      if (distance == stack_rank_) stack_[stack_rank_++] = 1;
      const npy_intp size = shape_of(array).rbegin()[rank + distance];
      if (stack_[distance] == 1) stack_[distance] = size;
      if (size != 1 && size != stack_[distance]) return false;
    }
    return true;
  }

  void add_result(Role role, Type type, std::initializer_list<npy_intp> own_axes) {
    std::array<npy_intp, NPY_MAXDIMS + 2> shape;
    auto* const end =
        std::ranges::copy(own_axes, std::reverse_copy(stack_.begin(), stack_.begin() + stack_rank_,
                                                      shape.begin()))
            .out;
    set(role, new_array({shape.begin(), end}, descriptor(dtype_of(type))),
        static_cast<int>(own_axes.size()));
  }

  LinalgResult run(bool is_intercepted) {
    std::vector<StackAxis> axes;  // innermost first
    Index items = 1;
    for (int distance = 0; distance < stack_rank_; ++distance) {
      StackAxis axis{stack_[distance], {}};
      for (std::size_t i = 0; i < kOperands.size(); ++i)
        axis.strides[i] = stride_from_end(reinterpret_cast<PyArrayObject*>(arrays_[i].ptr()),
                                          ranks_[i] + distance + 1);
      add_axis(axes, axis);
      items *= axis.size;
    }
    std::vector<Trouble> troubles = run_stack(problem_, axes, items, is_intercepted);
    report_warnings();
    return {arrays_[kX], arrays_[kY], std::move(troubles)};
  }

 private:
  void set(Role role, py::object array, int rank) {
    const Triangle triangle = (problem_.*kOperands[role]).matrix.triangle;
    (problem_.*kOperands[role]).matrix =
        matrix_of(require_array(array), rank, std::max(rank - 1, 0)).only(triangle);
    arrays_[role] = std::move(array);
    ranks_[role] = rank;
  }

  Problem problem_;
  std::array<py::object, kOperands.size()> arrays_;
  std::array<int, kOperands.size()> ranks_{};
  std::array<npy_intp, NPY_MAXDIMS> stack_;  // innermost first
  int stack_rank_ = 0;
};

enum class QrMode : std::uint8_t { reduced, complete, r };

// Returns None, or else X, Y and each trouble with a pivot as its item, its kind and its position.
py::object call_linalg(int routine, py::handle a, py::handle b, int triangle, int mode,
                       bool has_unit_diagonal, py::handle pivots) {
  const std::optional<LinalgResult> result =
      run_on_arrays({static_cast<Routine>(routine), a, b, static_cast<Triangle>(triangle), mode,
                     has_unit_diagonal, pivots});
  if (!result) return py::none();
  py::list listed;
  int errors = 0;
  for (const Trouble& trouble : result->troubles) {
    if (trouble.kind < Trouble::Kind::overflow) {
      listed.append(py::make_tuple(trouble.item, static_cast<int>(trouble.kind), trouble.position));
    } else {
      errors |= trouble.kind == Trouble::Kind::overflow ? NPY_FPE_OVERFLOW : NPY_FPE_UNDERFLOW;
    }
  }
  if (errors != 0 && PyUFunc_GiveFloatingpointErrors("det", errors) != 0)
    throw py::error_already_set();
  return py::make_tuple(result->x, result->y ? result->y : py::none(), listed);
}

}  // namespace

std::optional<LinalgResult> run_on_arrays(const LinalgCall& call) {
  using enum ArrayProblem::Role;
  const auto& [routine, a, b, triangle, mode, has_unit_diagonal, pivots, is_intercepted] = call;
  const bool solves = solves_for_b(routine);
  const std::array operands{a, b};
  const std::optional<Type> given =
      working_type(routine, std::span(operands).first(solves ? 2 : 1));
  if (!given || PyArray_NDIM(require_array(a)) < 2) return std::nullopt;
  const Type type = !is_intercepted ? *given : is_complex(*given) ? Type::c128 : Type::f64;
  const Index m = shape_of(require_array(a)).rbegin()[1];
  const Index n = shape_of(require_array(a)).back();
  const Index k = std::min(m, n);
  const bool takes_any_shape =
      routine == Routine::qr || routine == Routine::qr_raw || routine == Routine::lu_factor;
  // The leaves count the rows of a column in 32 bits, and NumPy has its own results for empty
  // input.
  const bool is_too_tall = routine == Routine::lu_factor && m >= Index{1} << 30;
  if ((m != n && !takes_any_shape) || is_too_tall ||
      (k == 0 && routine < Routine::solve_triangular))
    return std::nullopt;

  // As in NumPy, B is a vector only if it has one axis.
  const int b_rank = solves ? std::min(PyArray_NDIM(require_array(b)), 2) : 0;
  if (solves && (b_rank == 0 || shape_of(require_array(b)).rbegin()[b_rank - 1] != n))
    return std::nullopt;
  const auto qr_mode = static_cast<QrMode>(mode);
  const Index q_cols = routine != Routine::qr || qr_mode == QrMode::r ? 0
                       : qr_mode == QrMode::complete                  ? m
                                                                      : k;
  const Index sides = b_rank == 2 ? shape_of(require_array(b)).back() : b_rank == 1 ? 1 : q_cols;
  ArrayProblem problem({.routine = routine,
                        .type = type,
                        .count = 1,
                        .m = m,
                        .n = n,
                        .sides = sides,
                        .a = {Matrix().only(triangle)},
                        .transposes = solves && mode > 0,
                        .conjugates = solves && mode == 2,
                        .diagonal = has_unit_diagonal ? Diagonal::unit : Diagonal::stored});
  if (!problem.add_input(kA, a, 2) || (solves && !problem.add_input(kB, b, b_rank)) ||
      (routine == Routine::lu_solve && !problem.add_input(kY, pivots, 1)))
    return std::nullopt;

  if (routine == Routine::det || routine == Routine::slogdet) {
    problem.add_result(kX, type, {});
  } else if (b_rank == 1) {
    problem.add_result(kX, type, {n});
  } else {
    problem.add_result(kX, type, {m, solves || routine == Routine::qr ? sides : n});
  }
  if (routine == Routine::slogdet) problem.add_result(kY, part_type(type), {});
  if (routine == Routine::qr) problem.add_result(kY, type, {std::max(k, sides), n});
  if (routine == Routine::qr_raw) problem.add_result(kY, type, {k});
  if (routine == Routine::lu_factor) problem.add_result(kY, Type::i32, {k});
  LinalgResult result = problem.run(is_intercepted);
  for (py::object* array : {&result.x, &result.y}) {
    if (type == *given || !*array || !result.troubles.empty()) continue;
    const bool is_real = !PyArray_ISCOMPLEX(require_array(*array));
    *array =
        converted(require_array(*array), descriptor(dtype_of(is_real ? Type::f32 : Type::c64)));
  }
  return result;
}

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
