#include "python/tensors.hpp"

#include <pybind11/stl.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "elements/elements.hpp"
#include "operands/dequantized.hpp"
#include "python/arrays.hpp"
#include "python/dispatch.hpp"
#include "python/interpreter.hpp"
#include "python/launch.hpp"
#include "python/matmul.hpp"
#include "runtime/thread_limit.hpp"
#include "runtime/threads.hpp"

namespace sfc::python {
namespace {

py::object interned(const char* name) { return stolen(PyUnicode_InternFromString(name)); }

// PyTorch releases the GIL in most of its methods.
py::object call_method(py::handle name, std::initializer_list<PyObject*> arguments) {
  return stolen(holding_at_exit([&] {
    return PyObject_VectorcallMethod(name.ptr(), arguments.begin(), arguments.size(), nullptr);
  }));
}

Index item_of(py::handle tuple, Index i) {
  return PyLong_AsSsize_t(PyTuple_GET_ITEM(tuple.ptr(), i));
}

// A packed right operand whose tensor has been read and checked once, for many products.
struct PackedTensor {
  py::object tensor;  // keeps the memory alive
  py::object dtype;   // of its products
  Type type;
  MicroPanels micro_panels;
  Index depth;
  Index columns;
};

// Reads tensors through their Python methods, so that nothing is compiled against PyTorch.
class TensorProducts {
 public:
  TensorProducts(py::tuple plain_types, py::object strided, py::dict dtypes, py::object threads)
      : plain_types_(std::move(plain_types)),
        strided_(std::move(strided)),
        dtypes_(std::move(dtypes)),
        threads_(std::move(threads)) {}

  // Returns nothing unless the tensor holds a matrix B of these `depth` and `columns`, for products
  // in `dtype`. It is either packed in that dtype or float16, as [micro-panel][depth /
  // group][width][group], or it holds the bytes of quantised weights.
  std::optional<PackedTensor> read_packed(py::object tensor, Index depth, Index columns,
                                          py::object dtype) const {
    if (!is_dense(tensor) || !asks(tensor, is_contiguous_) || !dtypes_.contains(dtype)) return {};
    const py::tuple sizes = shape_of_tensor(tensor);
    if (sizes.size() != 4 || columns < 1 || depth < 1) return {};
    const std::array shape{item_of(sizes, 0), item_of(sizes, 1), item_of(sizes, 2),
                           item_of(sizes, 3)};
    const Type type = require_type(dtypes_[dtype]);
    const Index room = shape[1] * shape[3];
    const py::object stored = tensor.attr(dtype_);
    std::optional<MicroPanels> micro_panels;
    if (dtypes_.contains(stored)) {
      const Layout layout{require_type(dtypes_[stored]), shape[2], shape[3]};
      const bool serves = layout.type == type || (layout.type == Type::f16 && type != Type::f64);
      if (serves && columns <= shape[0] * layout.width && depth <= room)
        micro_panels = {address_of(tensor, room), layout, room};
    } else if (tensor.attr("itemsize").cast<int>() == 1 && type != Type::f64) {
      micro_panels = quantized_micro_panels(address_of(tensor, room), shape, depth, columns);
    }
    if (!micro_panels) return {};
    return PackedTensor{std::move(tensor), std::move(dtype), type, *micro_panels, depth, columns};
  }

  // Returns x B + bias, or None if the tensors cannot be read or do not fit. Unless `cast` is None,
  // it is the dtype of the result, to which the operands are rounded first.
  py::object multiply_plain(py::handle x, py::handle transposed_b, py::handle bias,
                            py::handle cast) const {
    if (!is_dense(transposed_b)) return py::none();
    const py::object dtype = cast.is_none() ? transposed_b.attr(dtype_) : borrowed(cast.ptr());
    const py::tuple sizes = shape_of_tensor(transposed_b);
    if (sizes.size() != 2 || !dtypes_.contains(dtype)) return py::none();
    const Target target{dtype, require_type(dtypes_[dtype]), !cast.is_none()};
    Product p;
    p.n = item_of(sizes, 0);
    p.k = item_of(sizes, 1);
    Copy copy;
    if (!read(transposed_b, p.n, p.k, target, p.b, copy)) return py::none();
    p.b = p.b.transposed();
    return multiply(x, p, bias, target);
  }

  // The same for a packed B. With `casts`, the other operands are rounded to its dtype.
  py::object multiply_packed(py::handle x, const PackedTensor& b, py::handle bias,
                             bool casts) const {
    const PackedMatrix packed(b.micro_panels);
    Product p;
    p.n = b.columns;
    p.k = b.depth;
    p.b.type = b.micro_panels.layout.bits == 0 ? b.micro_panels.layout.type : b.type;
    p.b_source = &packed;
    return multiply(x, p, bias, {b.dtype, b.type, casts});
  }

  // Returns x B' for quantised weights, as the gradient of a layer's input needs it.
  py::object multiply_transposed(py::handle x, const PackedTensor& b) const {
    if (b.micro_panels.layout.bits == 0) return py::none();
    const Dequantized transposed(b.micro_panels);
    Product p;
    p.n = b.depth;
    p.k = b.columns;
    p.b.type = b.type;
    p.b_source = &transposed;
    return multiply(x, p, py::none(), {b.dtype, b.type, false});
  }

 private:
  static constexpr Index kMostAxes = 64;

  // The type in which a product runs, and whether operands of other types are rounded to it.
  struct Target {
    py::handle dtype;
    Type type;
    bool casts;
  };

  // Holds an operand that could not be read where it lies.
  struct Copy {
    py::object tensor;
    std::vector<char> rounded;
  };

  // Completes a product that has its B, and runs it.
  py::object multiply(py::handle x, Product& p, py::handle bias, const Target& target) const {
    if (!is_dense(x)) return py::none();
    const py::tuple shape = shape_of_tensor(x);
    const auto rank = static_cast<Index>(shape.size());
    if (rank == 0 || rank > kMostAxes || item_of(shape, rank - 1) != p.k) return py::none();
    p.m = 1;
    for (Index axis = 0; axis + 1 < rank; ++axis) p.m *= item_of(shape, axis);

    Copy x_copy;
    Copy bias_copy;
    if (!bias.is_none()) {
      if (!is_dense(bias)) return py::none();
      const py::tuple sizes = shape_of_tensor(bias);
      if (sizes.size() != 1 || item_of(sizes, 0) != p.n) return py::none();
      if (!read(bias, 1, p.n, target, p.bias, bias_copy)) return py::none();
      p.bias.row_stride = 0;
    }
    if (!read(x, p.m, p.k, target, p.a, x_copy)) return py::none();
    py::object result = new_result(x, shape, p.n, target);
    const Index size = size_of(target.type);
    p.c = {address_of(result, p.m * p.n), p.n * size, size, target.type};
    run(p);
    return result;
  }

  // Sets `matrix` to the tensor's values in the target's type. Returns false if its dtype forbids.
  bool read(py::handle tensor, Index rows, Index cols, const Target& target, Matrix& matrix,
            Copy& copy) const {
    const py::object dtype = tensor.attr(dtype_);
    if (dtype.is(target.dtype)) {
      matrix = rows_of(tensor, rows, cols, target.type, copy.tensor);
      return true;
    }
    const Type from = dtypes_.contains(dtype) ? require_type(dtypes_[dtype]) : Type::f64;
    if (!target.casts || from == Type::f64 || target.type == Type::f64) return false;
    const Index size = size_of(target.type);
    copy.rounded.resize(rows * cols * size);
    matrix = {copy.rounded.data(), cols * size, size, target.type};
    const Matrix given = rows_of(tensor, rows, cols, from, copy.tensor);
    if (!copy.rounded.empty()) elements().convert(given, matrix, rows, cols);
    return true;
  }

  bool is_dense(py::handle x) const {
    const auto is_its_type = [&](py::handle type) { return type.is(py::type::handle_of(x)); };
    return std::any_of(plain_types_.begin(), plain_types_.end(), is_its_type) &&
           x.attr(is_cpu_).ptr() == Py_True && strided_.is(x.attr(layout_)) &&
           x.attr(is_nested_).ptr() == Py_False;
  }

  py::tuple shape_of_tensor(py::handle x) const { return x.attr(shape_); }

  static bool asks(py::handle x, py::handle question) {
    return call_method(question, {x.ptr()}).ptr() == Py_True;
  }

  char* address_of(py::handle x, Index elements) const {
    void* address = PyLong_AsVoidPtr(call_method(data_ptr_, {x.ptr()}).ptr());
    if (address == nullptr && elements > 0) throw std::runtime_error("a tensor has no memory");
    return static_cast<char*>(address);
  }

  // Views a tensor as a matrix by merging all but its last axis. If that needs a copy, `copy` holds
  // it.
  Matrix rows_of(py::handle x, Index rows, Index cols, Type type, py::object& copy) const {
    const Index size = size_of(type);
    if (asks(x, is_contiguous_) && !asks(x, is_neg_))
      return {address_of(x, rows * cols), cols * size, size, type};
    copy = call_method(interned("resolve_neg"), {x.ptr()});
    copy = call_method(interned("reshape"), {copy.ptr(), py::make_tuple(rows, cols).ptr()});
    const py::object strides = call_method(interned("stride"), {copy.ptr()});
    return {address_of(copy, rows * cols), item_of(strides, 0) * size, item_of(strides, 1) * size,
            type};
  }

  // PyTorch parses separate sizes much faster than a tuple of them.
  py::object new_result(py::handle x, const py::tuple& shape, Index width,
                        const Target& target) const {
    const py::int_ last(width);
    PyObject* arguments[2 + kMostAxes] = {x.ptr()};
    std::copy_n(PySequence_Fast_ITEMS(shape.ptr()), shape.size(), arguments + 1);
    arguments[shape.size()] = last.ptr();
    arguments[shape.size() + 1] = target.dtype.ptr();
    return stolen(holding_at_exit([&] {
      return PyObject_VectorcallMethod(new_empty_.ptr(), arguments, 1 + shape.size(),
                                       target.casts ? only_dtype_.ptr() : nullptr);
    }));
  }

  // Runs on PyTorch's threads, and on all of them unless `config` asks for fewer.
  void run(const Product& p) const {
    Options options = current_options();
    options.threads =
        std::min(threads_().cast<int>(), options.threads > 0 ? options.threads : kMaxThreads);
    const HostPreference host(Host::openmp);
    const auto compute = [&](Interrupt::Check check) {
      multiply_as_configured(p, {}, options, check);
    };
    real(p.m) * real(p.n) * real(p.k) < kWorthReleasingGil ? compute(nullptr)
                                                           : without_gil(compute);
    report_warnings();
  }

  py::tuple plain_types_;
  py::object strided_;
  py::dict dtypes_;  // maps PyTorch's dtypes to NumPy's
  py::object threads_;
  py::object data_ptr_ = interned("data_ptr");
  py::object dtype_ = interned("dtype");
  py::object is_contiguous_ = interned("is_contiguous");
  py::object is_cpu_ = interned("is_cpu");
  py::object is_neg_ = interned("is_neg");
  py::object is_nested_ = interned("is_nested");
  py::object layout_ = interned("layout");
  py::object new_empty_ = interned("new_empty");
  py::object shape_ = interned("shape");
  py::tuple only_dtype_ = py::make_tuple(dtype_);
};

}  // namespace

void bind_tensors(py::module_& module) {
  const py::class_<PackedTensor> opaque(module, "PackedTensor");
  py::class_<TensorProducts>(module, "TensorProducts")
      .def(py::init<py::tuple, py::object, py::dict, py::object>())
      .def("read_packed", &TensorProducts::read_packed)
      .def("multiply_plain", &TensorProducts::multiply_plain)
      .def("multiply_packed", &TensorProducts::multiply_packed)
      .def("multiply_transposed", &TensorProducts::multiply_transposed);
}

}  // namespace sfc::python
