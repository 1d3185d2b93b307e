#include "python/tensor_attention.hpp"

#include <pybind11/stl.h>

#include <cmath>

#include "attention/attention.hpp"
#include "python/tensor_reader.hpp"

namespace sfc::python {
namespace {

// A tensor's sizes and strides, with its axes counted from the last as in broadcasting.
class AxesFromLast {
 public:
  enum Axis : std::uint8_t { kCols, kRows, kHeads, kFirstOfBatch };

  AxesFromLast(const TensorReader& reader, py::handle tensor, Type type)
      : shape_(reader.shape(tensor)),
        strides_(reader.strides(tensor)),
        data_(reader.address(tensor, 0)),
        type_(type) {}

  const py::tuple& shape() const { return shape_; }
  Index rank() const { return static_cast<Index>(shape_.size()); }
  Index size(Index axis) const { return axis < rank() ? item_of(shape_, rank() - 1 - axis) : 1; }
  Index stride(Index axis) const {
    return size(axis) == 1 ? 0 : item_of(strides_, rank() - 1 - axis) * size_of(type_);
  }
  bool broadcasts_to(Index axis, Index wanted) const {
    return size(axis) == wanted || size(axis) == 1;
  }

  // Returns nothing unless it has memory, and one stride steps through the whole batch of `query`.
  std::optional<attention::Heads> heads(const AxesFromLast& query) const {
    if (data_ == nullptr || rank() < 2 || rank() > query.rank()) return {};
    attention::Heads heads{{data_, stride(kRows), stride(kCols), type_}, 0, stride(kHeads)};
    Index inner = 1;
    for (Index axis = kFirstOfBatch; axis < query.rank(); inner *= query.size(axis++)) {
      if (!broadcasts_to(axis, query.size(axis))) return {};
      if (inner == 1) heads.sequence_stride = stride(axis);
      if (query.size(axis) > 1 && stride(axis) != inner * heads.sequence_stride) return {};
    }
    return heads;
  }

 private:
  py::tuple shape_;
  py::tuple strides_;
  char* data_;
  Type type_;
};

class TensorAttention {
 public:
  TensorAttention(TensorReader reader, py::object boolean, py::object empty_like)
      : reader_(std::move(reader)),
        boolean_(std::move(boolean)),
        empty_like_(std::move(empty_like)) {}

  // Returns the result, or else a string that says why PyTorch must take the call. That includes
  // every call for which PyTorch raises an error.
  py::object attend(py::handle query, py::handle key, py::handle value, py::handle mask,
                    bool is_causal, std::optional<double> scale, bool has_groups) const {
    using enum AxesFromLast::Axis;
    const std::optional<Type> type = type_of_readable(query);
    const std::optional<Type> mask_type = mask.is_none() ? type : type_of_readable(mask);
    if (!type || type == Type::boolean || type_of_readable(key) != type ||
        type_of_readable(value) != type ||
        (mask_type != type && mask_type != Type::boolean && mask_type != Type::f32))
      return py::str("tensors that the engine cannot read, or whose dtypes differ");
    if (type == Type::f64) return py::str("no attention in float64");
    if (is_causal && !mask.is_none()) return py::str("both a mask and is_causal");

    const AxesFromLast q(reader_, query, *type);
    const AxesFromLast k(reader_, key, *type);
    const AxesFromLast v(reader_, value, *type);
    std::optional<attention::Problem> problem = problem_of(q, k, v, has_groups);
    if (!problem || (!mask.is_none() && !add_mask(*problem, {reader_, mask, *mask_type}, q)))
      return py::str("shapes that are empty, unusual or do not fit");
    if (std::max(problem->width, problem->value_width) > attention::kWidestHead)
      return py::str("heads wider than " + std::to_string(attention::kWidestHead));
    problem->scale = static_cast<float>(scale.value_or(1 / std::sqrt(real(problem->width))));
    problem->is_causal = is_causal;

    // PyTorch lays out the result as the query in the usual case, and programs rely on that.
    const bool is_usual = q.rank() == 4 && problem->width == problem->value_width &&
                          q.stride(kCols) == size_of(*type);
    py::object result = is_usual ? stolen(holding_at_exit([&] {
      return PyObject_CallOneArg(empty_like_.ptr(), query.ptr());
    }))
                                 : reader_.new_empty(query, q.shape(), problem->value_width);
    const std::optional<attention::Heads> heads = AxesFromLast(reader_, result, *type).heads(q);
    if (!heads) throw std::runtime_error("a tensor has no memory");
    problem->result = *heads;
    const double rows = real(problem->sequences * problem->heads * problem->queries);
    reader_.run(rows * real(problem->keys * problem->width),
                [&](const Options& options, Interrupt::Check check) {
                  attention::attend(*problem, options, check);
                });
    return result;
  }

 private:
  std::optional<Type> type_of_readable(py::handle tensor) const {
    if (!reader_.is_dense(tensor) || reader_.is_negated(tensor)) return {};
    const py::object dtype = reader_.dtype(tensor);
    return dtype.is(boolean_) ? Type::boolean : reader_.type_for(dtype);
  }

  static std::optional<attention::Problem> problem_of(const AxesFromLast& q, const AxesFromLast& k,
                                                      const AxesFromLast& v, bool has_groups) {
    using enum AxesFromLast::Axis;
    const auto [of_q, of_k, of_v] = std::tuple(q.heads(q), k.heads(q), v.heads(q));
    if (!of_q || !of_k || !of_v || q.rank() > TensorReader::kMostAxes) return {};
    attention::Problem problem{.sequences = 1,
                               .heads = q.size(kHeads),
                               .key_heads = k.size(kHeads),
                               .queries = q.size(kRows),
                               .keys = k.size(kRows),
                               .width = q.size(kCols),
                               .value_width = v.size(kCols),
                               .q = *of_q,
                               .k = *of_k,
                               .v = *of_v};
    for (Index axis = kFirstOfBatch; axis < q.rank(); ++axis) problem.sequences *= q.size(axis);
    if (std::min({problem.sequences, problem.heads, problem.key_heads, problem.queries,
                  problem.keys, problem.width, problem.value_width}) == 0)
      return {};
    const bool heads_fit =
        has_groups ? std::min(k.rank(), v.rank()) > kHeads && problem.heads % problem.key_heads == 0
                   : k.broadcasts_to(kHeads, problem.heads);
    if (!heads_fit || k.size(kCols) != problem.width || v.size(kRows) != problem.keys ||
        v.size(kHeads) != problem.key_heads)
      return {};
    return problem;
  }

  static bool add_mask(attention::Problem& problem, const AxesFromLast& mask,
                       const AxesFromLast& q) {
    using enum AxesFromLast::Axis;
    const std::optional<attention::Heads> heads = mask.heads(q);
    if (heads) problem.mask = *heads;
    return heads && mask.broadcasts_to(kHeads, problem.heads) &&
           mask.broadcasts_to(kRows, problem.queries) && mask.broadcasts_to(kCols, problem.keys);
  }

  TensorReader reader_;
  py::object boolean_;  // PyTorch's dtype
  py::object empty_like_;
};

}  // namespace

void bind_tensor_attention(py::module_& module) {
  py::class_<TensorAttention>(module, "TensorAttention")
      .def(py::init<TensorReader, py::object, py::object>())
      .def("attend", &TensorAttention::attend);
}

}  // namespace sfc::python
