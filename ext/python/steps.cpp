#include "python/steps.hpp"

#include "python/arrays.hpp"
#include "python/fallback.hpp"
#include "python/interpreter.hpp"
#include "python/launch.hpp"
#include "python/takeover.hpp"
#include "routine/copy.hpp"

namespace sfc::python {
namespace {

using contraction::Lowering;
using contraction::Step;
using contraction::Tensor;

constexpr std::string_view kLetters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";

// A tensor's layout, and the array that holds its elements.
struct Value {
  const Tensor* tensor = nullptr;
  py::object owner;

  PyArrayObject* array() const { return reinterpret_cast<PyArrayObject*>(owner.ptr()); }
};

class Runner {
 public:
  Runner(const contraction::Schedule& schedule, PyArrayObject* result, Reporter reporter,
         bool is_intercepted)
      : schedule_(schedule),
        result_(result),
        reporter_(reporter),
        is_intercepted_(is_intercepted) {}

  void run(std::span<PyArrayObject* const> operands) const {
    std::vector<Value> values;
    values.reserve(schedule_.tensors.size());
    for (PyArrayObject* operand : operands)
      values.push_back({&schedule_.tensors[values.size()], borrowed(operand)});
    for (const Step& step : schedule_.steps) {
      if (!is_intercepted_ && PyErr_CheckSignals() != 0) throw py::error_already_set();
      const Tensor& tensor = schedule_.tensors[values.size()];
      const bool is_last = &step == &schedule_.steps.back();
      Value made = is_last && schedule_.ends_in_result ? Value{&tensor, borrowed(result_)}
                                                       : allocate(tensor);
      if (step.lowering) {
        multiply(*step.lowering, values[step.inputs[0]],
                 step.inputs.size() == 2 ? values[step.inputs[1]] : ones(*step.lowering), made);
      } else {
        loop(values, step.inputs, made);
      }
      for (const int input : step.inputs) values[input] = {};
      values.push_back(std::move(made));
    }
    if (schedule_.ends_in_result) return;
    const py::object squeezed = stolen(PyArray_Squeeze(result_));
    copy_into(require_array(squeezed), require_array(view(values.back())));
  }

 private:
  // Besides the result's own type, a step makes only float32 and the parts of complex numbers.
  py::object dtype_of(Type type) const {
    if (type == type_of(PyArray_DESCR(result_))) return borrowed(PyArray_DESCR(result_));
    return stolen(PyArray_DescrFromType(type == Type::f32 ? NPY_FLOAT : NPY_DOUBLE));
  }

  Value allocate(const Tensor& tensor, const py::object& dtype) const {
    std::vector<npy_intp> shape;
    for (const int label : contraction::labels_in(tensor.labels))
      shape.push_back(schedule_.sizes[label]);
    return {&tensor, new_array(shape, reinterpret_cast<PyArray_Descr*>(dtype.ptr()))};
  }

  Value allocate(const Tensor& tensor) const { return allocate(tensor, dtype_of(tensor.type)); }

  // Returns a tensor of ones. Its strides are zero, so it needs only one element.
  Value ones(const Lowering& lowering) const {
    const py::object dtype = dtype_of(lowering.product.b.type);
    Value one{nullptr, new_array({}, reinterpret_cast<PyArray_Descr*>(dtype.ptr()))};
    if (PyArray_FillWithScalar(one.array(), py::int_(1).ptr()) != 0) throw py::error_already_set();
    return one;
  }

  // Returns an array with one axis for each label, in the order of the labels.
  py::object view(const Value& value) const {
    std::vector<npy_intp> shape;
    std::vector<npy_intp> strides;
    for (const int label : contraction::labels_in(value.tensor->labels)) {
      shape.push_back(schedule_.sizes[label]);
      strides.push_back(value.tensor->strides[label]);
    }
    return new_array(shape, PyArray_DESCR(value.array()), strides.data(),
                     PyArray_BYTES(value.array()));
  }

  void copy(const Value& from, const Value& to) const {
    if (!copy_on_threads(from, to)) copy_into(require_array(view(to)), require_array(view(from)));
  }

  // Copies the tensor as a stack of matrices, whose columns are the target's innermost axis. It
  // returns false for a cast, and for a copy too small to repay the set-up. The limits are assumed.
  bool copy_on_threads(const Value& from, const Value& to) const {
    constexpr double kLeastElements = 16384;
    constexpr Index kLeastMatrixElements = 128;
    const Tensor& source = *from.tensor;
    const Tensor& target = *to.tensor;
    const contraction::PerLabel& sizes = schedule_.sizes;
    const double elements = contraction::volume(target.labels, sizes);
    if (source.type != target.type || elements < kLeastElements) return false;
    contraction::Labels outer = target.in_memory_order(target.labels);
    if (outer.size() < 2) return false;
    const int col = outer.back();
    outer.pop_back();
    // The rows are the source's innermost axis, if that is another, so both are visited in order.
    const int inner = source.in_memory_order(target.labels).back();
    const int row = inner != col ? inner : outer.back();
    if (sizes[row] * sizes[col] < kLeastMatrixElements) return false;
    std::vector<Batch::Axis> axes;
    for (const int label : outer) {
      if (label != row)
        axes.push_back({sizes[label], source.strides[label], 0, target.strides[label], 0});
    }
    const auto matrix = [&](const Value& value) {
      const Tensor& tensor = *value.tensor;
      return Matrix{PyArray_BYTES(value.array()), tensor.strides[row], tensor.strides[col],
                    tensor.type, tensor.swapped};
    };
    const Options options = current_options();
    run_released(elements, [&](Interrupt::Check /*check*/) {
      copy_stack(matrix(from), matrix(to), sizes[row], sizes[col],
                 {axes.data(), static_cast<int>(axes.size())}, options);
    });
    return true;
  }

  // Returns the value itself, or a new array of `layout` if the step works on a copy.
  Value stand_in(const Value& value, const std::optional<Tensor>& layout) const {
    if (!layout) return value;
    if (layout->type != value.tensor->type) return allocate(*layout);
    return allocate(*layout, stolen(PyArray_DescrFromType(PyArray_TYPE(value.array()))));
  }

  void multiply(const Lowering& lowering, const Value& a, const Value& b, const Value& c) const {
    const auto& [copy_of_a, copy_of_b, copy_of_c] = lowering.copies;
    const Value left = stand_in(a, copy_of_a);
    const Value right = stand_in(b, copy_of_b);
    const Value target = stand_in(c, copy_of_c);
    if (copy_of_a) copy(a, left);
    if (copy_of_b) copy(b, right);
    Product product = lowering.product;
    product.a.data = PyArray_BYTES(left.array());
    product.b.data = PyArray_BYTES(right.array());
    product.c.data = PyArray_BYTES(target.array());
    launch(product, {lowering.stack.data(), static_cast<int>(lowering.stack.size())}, reporter_,
           is_intercepted_, {lowering.turns.data(), static_cast<int>(lowering.turns.size())});
    if (copy_of_c) copy(target, c);
  }

  void loop(const std::vector<Value>& values, const std::vector<int>& inputs,
            const Value& made) const {
    contraction::LabelSet all = 0;
    for (const int input : inputs) all |= values[input].tensor->labels;
    const auto spelt = [&](const Value& value) {
      std::string term;
      for (const int label : contraction::labels_in(value.tensor->labels))
        term += kLetters.at(std::popcount(all & (contraction::only(label) - 1)));
      return term;
    };
    std::string subscripts;
    std::vector<py::object> views;
    std::vector<PyObject*> arrays;
    for (const int input : inputs) {
      subscripts.append(arrays.empty() ? "" : ",").append(spelt(values[input]));
      arrays.push_back(views.emplace_back(view(values[input])).ptr());
    }
    subscripts.append("->").append(spelt(made));
    const py::object out = view(made);
    stolen(hand_back("einsum step '" + subscripts + "'", arrays, kLoopsAreFaster, [&] {
      return reinterpret_cast<PyObject*>(holding_at_exit([&] {
        return PyArray_EinsteinSum(
            subscripts.data(), std::ssize(arrays), reinterpret_cast<PyArrayObject**>(arrays.data()),
            PyArray_DESCR(made.array()), NPY_KEEPORDER, NPY_UNSAFE_CASTING, require_array(out));
      }));
    }));
  }

  const contraction::Schedule& schedule_;
  PyArrayObject* result_;
  Reporter reporter_;
  bool is_intercepted_;
};

}  // namespace

void run_steps(const contraction::Schedule& schedule, std::span<PyArrayObject* const> operands,
               PyArrayObject* result, Reporter reporter, bool is_intercepted) {
  Runner(schedule, result, reporter, is_intercepted).run(operands);
  report_warnings();
}

}  // namespace sfc::python
