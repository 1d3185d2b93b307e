#include "python/tensor_attention.hpp"

#include <pybind11/stl.h>

#include <cmath>

#include "attention/attention.hpp"
#include "python/tensor_reader.hpp"

namespace sfc::python {
namespace {

// Axes count from the last, as in broadcasting.
enum TensorAxis : std::uint8_t { kCols, kRows, kHeads, kFirstOfBatch };

class StridedTensor {
 public:
  StridedTensor(const TensorReader& reader, py::handle tensor, Type type)
      : shape_(reader.shape(tensor)),
        strides_(reader.strides(tensor)),
        rank_(static_cast<Index>(shape_.size())),
        data_(reader.address(tensor, 0)),
        type_(type) {}

  Index rank() const { return rank_; }
  Index size(Index axis) const { return axis < rank() ? item_of(shape_, rank() - 1 - axis) : 1; }
  bool broadcasts_to(Index axis, Index wanted) const {
    return size(axis) == wanted || size(axis) == 1;
  }
  bool has_contiguous_rows() const { return item_of(strides_, rank() - 1) == 1; }

  // Returns nothing unless it has memory, and one stride steps through the whole batch.
  std::optional<attention::Heads> heads(const auto& batch) const {
    if (data_ == nullptr || rank() < 2 || rank() > batch.rank()) return {};
    attention::Heads heads{{data_, stride(kRows), stride(kCols), type_}, 0, stride(kHeads)};
    Index inner = 1;
    for (Index axis = kFirstOfBatch; axis < batch.rank(); inner *= batch.size(axis++)) {
      if (!broadcasts_to(axis, batch.size(axis))) return {};
      if (inner == 1) heads.sequence_stride = stride(axis);
      if (batch.size(axis) > 1 && stride(axis) != inner * heads.sequence_stride) return {};
    }
    return heads;
  }

 private:
  Index stride(Index axis) const {
    return size(axis) == 1 ? 0 : item_of(strides_, rank() - 1 - axis) * size_of(type_);
  }

  py::tuple shape_;
  py::tuple strides_;
  Index rank_;
  char* data_;
  Type type_;
};

struct AttentionTensors {
  StridedTensor q;
  StridedTensor k;
  StridedTensor v;
  std::optional<StridedTensor> mask;
  bool has_groups;

  // These give the shape of the result, but for its width.
  Index rank() const { return std::max(q.rank(), k.rank()); }
  Index size(Index axis) const {
    const bool broadcasts = axis >= (has_groups ? kFirstOfBatch : kHeads) && q.size(axis) == 1;
    return broadcasts ? k.size(axis) : q.size(axis);
  }

  // Returns nothing if a size is zero, or if the shapes do not fit.
  std::optional<attention::Problem> problem() const {
    const auto [of_q, of_k, of_v] = std::tuple(q.heads(*this), k.heads(*this), v.heads(*this));
    const auto of_mask = mask ? mask->heads(*this) : attention::Heads{};
    if (!of_q || !of_k || !of_v || !of_mask || rank() > TensorReader::kMostAxes) return {};
    attention::Problem p{.sequences = 1,
                         .heads = size(kHeads),
                         .key_heads = k.size(kHeads),
                         .queries = q.size(kRows),
                         .keys = k.size(kRows),
                         .width = q.size(kCols),
                         .value_width = v.size(kCols),
                         .q = *of_q,
                         .k = *of_k,
                         .v = *of_v,
                         .mask = *of_mask};
    for (Index axis = kFirstOfBatch; axis < rank(); ++axis) p.sequences *= size(axis);
    if (std::min({p.sequences, p.heads, p.key_heads, p.queries, p.keys, p.width, p.value_width}) ==
        0)
      return {};
    const bool heads_fit =
        has_groups ? std::min({q.rank(), k.rank(), v.rank()}) > kHeads && p.heads % p.key_heads == 0
                   : k.broadcasts_to(kHeads, p.heads);
    const bool mask_fits =
        !mask || (mask->broadcasts_to(kHeads, p.heads) && mask->broadcasts_to(kRows, p.queries) &&
                  mask->broadcasts_to(kCols, p.keys));
    const bool fits = heads_fit && mask_fits && k.size(kCols) == p.width &&
                      v.size(kRows) == p.keys && v.size(kHeads) == p.key_heads;
    return fits ? std::optional(p) : std::nullopt;
  }

  // PyTorch's result has the query's layout if its fused kernel takes the call, and is otherwise
  // contiguous. A program's next `view` may rely on either. With `fuses_more`, that kernel also
  // takes tensors without a batch, and one head of keys for all.
  bool has_layout_of_query(bool fuses_more) const {
    const bool has_batch = q.rank() == kFirstOfBatch + 1;
    const auto is_fused = [&](const StridedTensor& x) {
      const bool heads_fit =
          has_groups || x.size(kHeads) == q.size(kHeads) || (fuses_more && x.size(kHeads) == 1);
      return x.rank() == q.rank() && x.size(kFirstOfBatch) == q.size(kFirstOfBatch) && heads_fit &&
             x.size(kCols) == q.size(kCols) && x.has_contiguous_rows();
    };
    const bool ranks_fit = has_batch ? !mask || mask->rank() != kFirstOfBatch
                                     : fuses_more && q.rank() == kFirstOfBatch;
    return ranks_fit && is_fused(q) && is_fused(k) && is_fused(v);
  }
};

class TensorAttention {
 public:
  TensorAttention(TensorReader reader, py::object boolean, py::object empty_like, bool fuses_more)
      : reader_(std::move(reader)),
        boolean_(std::move(boolean)),
        empty_like_(std::move(empty_like)),
        fuses_more_(fuses_more) {}

  // Returns the result, or else a string that says why PyTorch must take the call. That includes
  // every call for which PyTorch raises an error.
  py::object attend(py::handle query, py::handle key, py::handle value, py::handle mask,
                    bool is_causal, std::optional<double> scale, bool has_groups) const {
    const std::optional<Type> type = type_of_readable(query);
    const std::optional<Type> mask_type = mask.is_none() ? type : type_of_readable(mask);
    if (!type || !mask_type || type == Type::boolean || type_of_readable(key) != type ||
        type_of_readable(value) != type ||
        (mask_type != type && mask_type != Type::boolean && mask_type != Type::f32))
      return py::str("tensors that the engine cannot read, or whose dtypes differ");
    if (type == Type::f64) return py::str("no attention in float64");
    if (is_causal && !mask.is_none()) return py::str("both a mask and is_causal");

    AttentionTensors tensors{
        {reader_, query, *type}, {reader_, key, *type}, {reader_, value, *type}, {}, has_groups};
    if (!mask.is_none()) tensors.mask.emplace(reader_, mask, *mask_type);
    std::optional<attention::Problem> problem = tensors.problem();
    if (!problem) return py::str("shapes that are empty, unusual or do not fit");
    if (std::max(problem->width, problem->value_width) > attention::kWidestHead)
      return py::str("heads wider than " + std::to_string(attention::kWidestHead));
    problem->scale = static_cast<float>(scale.value_or(1 / std::sqrt(real(problem->width))));
    problem->is_causal = is_causal;

    py::object result = new_result(query, tensors);
    const std::optional<attention::Heads> heads =
        StridedTensor(reader_, result, *type).heads(tensors);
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

  py::object new_result(py::handle query, const AttentionTensors& tensors) const {
    if (tensors.has_layout_of_query(fuses_more_))
      return stolen(
          holding_at_exit([&] { return PyObject_CallOneArg(empty_like_.ptr(), query.ptr()); }));
    const Index rank = tensors.rank();
    const py::tuple shape(rank);
    for (Index axis = 0; axis < rank; ++axis) shape[rank - 1 - axis] = tensors.size(axis);
    return reader_.new_empty(query, shape, tensors.v.size(kCols));
  }

  TensorReader reader_;
  py::object boolean_;  // PyTorch's dtype
  py::object empty_like_;
  bool fuses_more_;
};

}  // namespace

void bind_tensor_attention(py::module_& module) {
  py::class_<TensorAttention>(module, "TensorAttention")
      .def(py::init<TensorReader, py::object, py::object, bool>())
      .def("attend", &TensorAttention::attend);
}

}  // namespace sfc::python
