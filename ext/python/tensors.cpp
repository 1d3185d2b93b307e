#include "python/tensors.hpp"

#include <pybind11/stl.h>

#include <optional>
#include <vector>

#include "elements/elements.hpp"
#include "operands/dequantized.hpp"
#include "python/dispatch.hpp"
#include "python/matmul.hpp"
#include "python/tensor_reader.hpp"

namespace sfc::python {
namespace {

// A packed right operand whose tensor has been read and checked once, for many products.
struct PackedTensor {
  py::object tensor;  // keeps the memory alive
  py::object dtype;   // of its products
  Type type;
  MicroPanels micro_panels;
  Index depth;
  Index columns;
};

class TensorProducts {
 public:
  explicit TensorProducts(TensorReader reader) : reader_(std::move(reader)) {}

  // Returns nothing unless the tensor holds a matrix B of these `depth` and `columns`, for products
  // in `dtype`. It is either packed in that dtype or float16, as [micro-panel][depth /
  // group][width][group], or it holds the bytes of quantised weights.
  std::optional<PackedTensor> read_packed(py::object tensor, Index depth, Index columns,
                                          py::object dtype) const {
    const std::optional<Type> type = reader_.type_for(dtype);
    if (!reader_.is_dense(tensor) || !reader_.is_contiguous(tensor) || !type) return {};
    const py::tuple sizes = reader_.shape(tensor);
    if (sizes.size() != 4 || columns < 1 || depth < 1) return {};
    const std::array shape{item_of(sizes, 0), item_of(sizes, 1), item_of(sizes, 2),
                           item_of(sizes, 3)};
    const Index room = shape[1] * shape[3];
    std::optional<MicroPanels> micro_panels;
    if (const std::optional<Type> stored = reader_.type_for(reader_.dtype(tensor))) {
      const Layout layout{*stored, shape[2], shape[3]};
      const bool serves = layout.type == type || (layout.type == Type::f16 && type != Type::f64);
      if (serves && columns <= shape[0] * layout.width && depth <= room)
        micro_panels = {reader_.address(tensor, room), layout, room};
    } else if (tensor.attr("itemsize").cast<int>() == 1 && type != Type::f64) {
      micro_panels = quantized_micro_panels(reader_.address(tensor, room), shape, depth, columns);
    }
    if (!micro_panels) return {};
    return PackedTensor{std::move(tensor), std::move(dtype), *type, *micro_panels, depth, columns};
  }

  // Returns x B + bias, or None if the tensors cannot be read or do not fit. Unless `cast` is None,
  // it is the dtype of the result, to which the operands are rounded first.
  py::object multiply_plain(py::handle x, py::handle transposed_b, py::handle bias,
                            py::handle cast) const {
    if (!reader_.is_dense(transposed_b)) return py::none();
    const py::object dtype = cast.is_none() ? reader_.dtype(transposed_b) : borrowed(cast.ptr());
    const py::tuple sizes = reader_.shape(transposed_b);
    const std::optional<Type> type = reader_.type_for(dtype);
    if (sizes.size() != 2 || !type) return py::none();
    const Target target{dtype, *type, !cast.is_none()};
    Product p;
    p.n = item_of(sizes, 0);
    p.k = item_of(sizes, 1);
    Copy copy;
    if (!read(transposed_b, p.n, p.k, target, p.b, copy)) return py::none();
    p.b = p.b.transposed();
    return multiply(x, p, bias, target);
  }

  // The same for a packed B. With `casts`, the other operands are rounded to its dtype. The
  // activation is given by its number.
  py::object multiply_packed(py::handle x, const PackedTensor& b, py::handle bias, bool casts,
                             int activation) const {
    if (activation < 0 || activation > static_cast<int>(Activation::gelu_by_tanh))
      return py::none();
    const PackedMatrix packed(b.micro_panels);
    Product p;
    p.activation = static_cast<Activation>(activation);
    p.n = b.columns;
    p.k = b.depth;
    p.b.type = b.micro_panels.layout.bits == 0 ? b.micro_panels.layout.type : b.type;
    p.b_source = &packed;
    return multiply(x, p, bias, {b.dtype, b.type, casts});
  }

  // Returns x B', as the gradient of a layer's input needs it.
  py::object multiply_transposed(py::handle x, const PackedTensor& b) const {
    const Dequantized of_integers(b.micro_panels);
    const PackedTranspose of_floats(b.micro_panels);
    Product p;
    p.n = b.depth;
    p.k = b.columns;
    p.b.type = b.type;
    p.b_source =
        b.micro_panels.layout.bits == 0 ? static_cast<const Source*>(&of_floats) : &of_integers;
    return multiply(x, p, py::none(), {b.dtype, b.type, false});
  }

 private:
  static constexpr Index kScratchOfThread = Index{4} << 20;
  static constexpr Index kRowsToRepayCast = 64;  // Zen 4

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
    if (!reader_.is_dense(x)) return py::none();
    const py::tuple shape = reader_.shape(x);
    const auto rank = static_cast<Index>(shape.size());
    if (rank == 0 || rank > TensorReader::kMostAxes || item_of(shape, rank - 1) != p.k)
      return py::none();
    p.m = 1;
    for (Index axis = 0; axis + 1 < rank; ++axis) p.m *= item_of(shape, axis);

    Copy x_copy;
    Copy bias_copy;
    if (!bias.is_none()) {
      if (!reader_.is_dense(bias)) return py::none();
      const py::tuple sizes = reader_.shape(bias);
      if (sizes.size() != 1 || item_of(sizes, 0) != p.n) return py::none();
      if (!read(bias, 1, p.n, target, p.bias, bias_copy)) return py::none();
      p.bias.row_stride = 0;
    }
    if (!read(x, p.m, p.k, target, p.a, x_copy)) return py::none();
    py::object result =
        reader_.new_empty(x, shape, p.n, target.casts ? target.dtype : py::handle());
    const Index size = size_of(target.type);
    p.c = {reader_.address(result, p.m * p.n), p.n * size, size, target.type};
    const auto compute = [&](Options options, Interrupt::Check check) {
      // Scratch is kept, and so would add to a model's memory. With packed weights, less of it only
      // means shorter segments of the curve.
      if (p.b_source != nullptr && options.scratch_limit == 0)
        options.scratch_limit = options.threads * kScratchOfThread;
      // Under autocast, B may be stored in float16. Rounding it to bfloat16 allows a faster kernel,
      // but packs it again, which only many rows repay.
      if (p.m >= kRowsToRepayCast && target.type == Type::bf16 && !options.reproducible)
        p.b.type = Type::bf16;
      multiply_as_configured(p, {}, options, check);
    };
    reader_.run(real(p.m) * real(p.n) * real(p.k), compute);
    return result;
  }

  // Sets `matrix` to the tensor's values in the target's type. Returns false if its dtype forbids.
  bool read(py::handle tensor, Index rows, Index cols, const Target& target, Matrix& matrix,
            Copy& copy) const {
    const py::object dtype = reader_.dtype(tensor);
    if (dtype.is(target.dtype)) {
      matrix = rows_of(tensor, rows, cols, target.type, copy.tensor);
      return true;
    }
    const Type from = reader_.type_for(dtype).value_or(Type::f64);
    if (!target.casts || from == Type::f64 || target.type == Type::f64) return false;
    const Index size = size_of(target.type);
    copy.rounded.resize(rows * cols * size);
    matrix = {copy.rounded.data(), cols * size, size, target.type};
    const Matrix given = rows_of(tensor, rows, cols, from, copy.tensor);
    if (!copy.rounded.empty()) elements().convert(given, matrix, rows, cols);
    return true;
  }

  // Views a tensor as a matrix by merging all but its last axis. If that needs a copy, `copy` holds
  // it.
  Matrix rows_of(py::handle x, Index rows, Index cols, Type type, py::object& copy) const {
    const Index size = size_of(type);
    if (reader_.is_contiguous(x) && !reader_.is_negated(x))
      return {reader_.address(x, rows * cols), cols * size, size, type};
    copy = call_method(interned("resolve_neg"), {x.ptr()});
    copy = call_method(interned("reshape"), {copy.ptr(), py::make_tuple(rows, cols).ptr()});
    const py::tuple strides = reader_.strides(copy);
    return {reader_.address(copy, rows * cols), item_of(strides, 0) * size,
            item_of(strides, 1) * size, type};
  }

  TensorReader reader_;
};

}  // namespace

void bind_tensors(py::module_& module) {
  const py::class_<PackedTensor> opaque(module, "PackedTensor");
  py::class_<TensorReader>(module, "TensorReader")
      .def(py::init<py::tuple, py::object, py::dict, py::object>());
  py::class_<TensorProducts>(module, "TensorProducts")
      .def(py::init<TensorReader>())
      .def("read_packed", &TensorProducts::read_packed)
      .def("multiply_plain", &TensorProducts::multiply_plain)
      .def("multiply_packed", &TensorProducts::multiply_packed)
      .def("multiply_transposed", &TensorProducts::multiply_transposed);
}

}  // namespace sfc::python
