#include "python/linalg_arrays.hpp"

#include <algorithm>

#include "contraction/estimates.hpp"
#include "python/arrays.hpp"

namespace sfc::python {

PyArray_Descr* dtype_of(Type type) {
  constexpr int kNumbers[] = {NPY_FLOAT, NPY_DOUBLE, NPY_CFLOAT, NPY_CDOUBLE};
  const int number = type == Type::i32
                         ? NPY_INT32
                         : kNumbers[static_cast<int>(type) - static_cast<int>(Type::f32)];
  // NumPy never frees its built-in dtypes, so the reference can be dropped.
  return reinterpret_cast<PyArray_Descr*>(stolen(PyArray_DescrFromType(number)).ptr());
}

std::optional<Type> working_type(std::span<const py::handle> operands, bool follows_scipy) {
  bool is_single = true;
  bool has_complex = false;
  for (const py::handle operand : operands) {
    const auto type = PyArray_CheckExact(operand.ptr())
                          ? type_of(PyArray_DESCR(require_array(operand)))
                          : std::nullopt;
    if (!type || (!follows_scipy && !is_integer(*type) && !is_blas_type(*type)))
      return std::nullopt;
    is_single &= part_type(*type) == Type::f32 || (follows_scipy && size_of(*type) <= 2);
    has_complex |= is_complex(*type);
  }
  if (has_complex) return is_single ? Type::c64 : Type::c128;
  return is_single ? Type::f32 : Type::f64;
}

void round_to_single_precision(py::object& array) {
  if (!array) return;
  const bool is_real = !PyArray_ISCOMPLEX(require_array(array));
  array = converted(require_array(array), dtype_of(is_real ? Type::f32 : Type::c64));
}

bool LinalgArrays::add_input(Role role, py::handle operand, int rank) {
  PyArrayObject* const array = require_array(operand);
  const bool are_pivots = role == kY && problem_.routine == linalg::Routine::lu_solve;
  const bool needs_cast = !are_pivots && is_complex(problem_.type) && !PyArray_ISCOMPLEX(array);
  set(role, needs_cast ? converted(array, dtype_of(problem_.type)) : borrowed(array), rank);
  inputs_[role] = array;
  for (int distance = 0; distance < PyArray_NDIM(array) - rank; ++distance) {
    if (distance == stack_rank_) stack_[stack_rank_++] = 1;
    const npy_intp size = shape_of(array).rbegin()[rank + distance];
    if (stack_[distance] == 1) stack_[distance] = size;
    if (size != 1 && size != stack_[distance]) return false;
  }
  return true;
}

void LinalgArrays::add_result(Role role, Type type, std::initializer_list<npy_intp> own_axes) {
  std::array<npy_intp, NPY_MAXDIMS + 2> sizes;
  std::ranges::copy(own_axes,
                    std::reverse_copy(stack_.begin(), stack_.begin() + stack_rank_, sizes.begin()));
  const auto rank = static_cast<int>(own_axes.size());
  const std::span shape(sizes.data(), stack_rank_ + rank);
  const bool is_in_c_order =
      !follows_numpy(problem_.routine) || std::ranges::all_of(inputs_, [](PyArrayObject* input) {
        return input == nullptr || PyArray_IS_C_CONTIGUOUS(input);
      });
  if (is_in_c_order) return set(role, new_array(shape, dtype_of(type)), rank);

  std::array<npy_intp, NPY_MAXDIMS + 2> strides;
  npy_intp stride = size_of(type);
  for (const int axis : contraction::reversed(numpy_order(role, rank)))
    strides[axis] = std::exchange(stride, stride * shape[axis]);
  set(role, new_array(shape, dtype_of(type), strides.data()), rank);
}

// Returns the axes of a result from the outermost in memory to the innermost.
contraction::Labels LinalgArrays::numpy_order(Role result, int rank) const {
  using contraction::Tensor;
  using linalg::Routine;
  const int count = stack_rank_ + 2;  // the axes of the stack, and then those of A
  std::vector<Tensor> tensors;
  for (const Role role : {kA, kB, kY}) {
    if (inputs_[role] == nullptr) continue;
    Tensor& tensor = tensors.emplace_back(Tensor{0, contraction::PerLabel(count)});
    for (int axis = 0; axis < (role == kA ? count : stack_rank_); ++axis)
      tensor.strides[axis] = stride_from_end(inputs_[role], stack_rank_ - axis + ranks_[role]);
  }
  // NumPy's QR starts with a dense copy of A, in which it leaves the reflectors. It takes R from
  // that through a mask in C order.
  if (problem_.routine == Routine::qr || problem_.routine == Routine::qr_raw) {
    const auto shape = shape_of(inputs_[kA]);
    const contraction::PerLabel sizes(shape.begin(), shape.end());
    const auto all = ~contraction::LabelSet{0} >> (contraction::kMostLabels - count);
    contraction::Labels order = tensors[0].in_memory_order(all);
    if (problem_.routine == Routine::qr_raw && result == kX) return order;
    tensors[0] = Tensor::dense(order, sizes, problem_.type);
    if (problem_.routine == Routine::qr && result == kY) {
      tensors.push_back(Tensor::dense({count - 2, count - 1}, sizes, Type::boolean));
      return numpy_loop_order(tensors, count);
    }
  }
  contraction::Labels order = numpy_loop_order(tensors, stack_rank_);
  for (int axis = 0; axis < rank; ++axis) order.push_back(stack_rank_ + axis);
  return order;
}

const linalg::Problem& LinalgArrays::finished_problem() {
  for (int distance = 0; distance < stack_rank_; ++distance) {
    const auto stride = [&](Role role) {
      return stride_from_end(reinterpret_cast<PyArrayObject*>(arrays_[role].ptr()),
                             ranks_[role] + distance + 1);
    };
    if (stack_[distance] != 1)
      axes_.push_back(
          {stack_[distance], stride(kA), stride(kB), stride(kX), stride(kY), stride(kZ)});
  }
  // Neighbours in the order of items should be neighbours in memory.
  if (axes_.size() > 1) std::ranges::stable_sort(axes_, {}, &linalg::StackAxis::x);
  problem_.stack = axes_;
  return problem_;
}

void LinalgArrays::set(Role role, py::object array, int rank) {
  using linalg::Item;
  constexpr std::array kMatrices{&Item::a, &Item::b, &Item::x, &Item::y, &Item::z};
  problem_.first.*kMatrices[role] = matrix_of(require_array(array), rank, std::max(rank - 1, 0));
  arrays_[role] = std::move(array);
  ranks_[role] = rank;
}

}  // namespace sfc::python
