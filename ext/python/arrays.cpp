#include "python/arrays.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdlib>
#include <string_view>
#include <utility>
#include <vector>

#include "python/interpreter.hpp"

namespace sfc::python {
namespace {

Range byte_extent(PyArrayObject* array) {
  const auto start = reinterpret_cast<std::intptr_t>(PyArray_DATA(array));
  Range extent{start, start + PyArray_ITEMSIZE(array)};
  for (int axis = 0; axis < PyArray_NDIM(array); ++axis) {
    if (PyArray_DIM(array, axis) == 0) return {};
    const Index reach = (PyArray_DIM(array, axis) - 1) * PyArray_STRIDE(array, axis);
    (reach < 0 ? extent.begin : extent.end) += reach;
  }
  return extent;
}

[[noreturn]] void throw_no_kernel(py::handle dtype) {
  throw py::type_error("sfc_blas has no kernel for dtype " + std::string(py::str(dtype)));
}

}  // namespace

std::optional<Type> type_of(const PyArray_Descr* dtype) {
  switch (dtype->type_num) {
    case NPY_FLOAT: return Type::f32;
    case NPY_DOUBLE: return Type::f64;
    case NPY_HALF: return Type::f16;
    case NPY_CFLOAT: return Type::c64;
    case NPY_CDOUBLE: return Type::c128;
    case NPY_BOOL: return Type::boolean;
    default: break;
  }
  if (PyTypeNum_ISINTEGER(dtype->type_num)) {
    constexpr Type types[4][2] = {{Type::i8, Type::u8},
                                  {Type::i16, Type::u16},
                                  {Type::i32, Type::u32},
                                  {Type::i64, Type::u64}};
    return types[std::countr_zero(static_cast<unsigned>(PyDataType_ELSIZE(dtype)))]
                [PyTypeNum_ISUNSIGNED(dtype->type_num) ? 1 : 0];
  }
  // These types are recognised by name, which spares other programs the slow import of ml_dtypes.
  constexpr std::string_view kModule = "ml_dtypes.";
  const std::string_view name = dtype->typeobj->tp_name;
  for (const Type type : {Type::bf16, Type::f8e4m3, Type::f8e5m2}) {
    if (name.starts_with(kModule) && name.substr(kModule.size()) == name_of(type)) return type;
  }
  return std::nullopt;
}

Type require_type(PyArray_Descr* dtype) {
  if (const auto type = type_of(dtype)) return *type;
  throw_no_kernel(reinterpret_cast<PyObject*>(dtype));
}

Type require_type(py::handle dtype) {
  if (!PyArray_DescrCheck(dtype.ptr())) throw_no_kernel(dtype);
  return require_type(reinterpret_cast<PyArray_Descr*>(dtype.ptr()));
}

PyArrayObject* require_array(py::handle object) {
  if (!PyArray_Check(object.ptr()))
    throw py::type_error(std::string("expected a NumPy array, got ") +
                         Py_TYPE(object.ptr())->tp_name);
  return reinterpret_cast<PyArrayObject*>(object.ptr());
}

std::string text_of(std::span<const npy_intp> shape) {
  std::string text;
  for (const npy_intp length : shape) text += (text.empty() ? "" : ", ") + std::to_string(length);
  return "(" + text + (shape.size() == 1 ? ",)" : ")");
}

Matrix matrix_of(PyArrayObject* array, int row_axis, int col_axis) {
  const Type type = require_type(PyArray_DESCR(array));
  return {PyArray_BYTES(array), stride_from_end(array, row_axis), stride_from_end(array, col_axis),
          type, PyArray_ISBYTESWAPPED(array) && size_of(type) > 1};
}

Index stride_from_end(PyArrayObject* array, int distance) {
  const int axis = array == nullptr || distance == 0 ? -1 : PyArray_NDIM(array) - distance;
  return axis < 0 || PyArray_DIM(array, axis) == 1 ? 0 : PyArray_STRIDE(array, axis);
}

py::object new_array(std::span<const npy_intp> shape, PyArray_Descr* dtype, const npy_intp* strides,
                     char* data) {
  Py_INCREF(dtype);  // the array takes this reference
  return stolen(PyArray_NewFromDescr(&PyArray_Type, dtype, static_cast<int>(shape.size()),
                                     shape.data(), strides, data,
                                     data != nullptr ? NPY_ARRAY_WRITEABLE : 0, nullptr));
}

py::object converted(PyArrayObject* array, PyArray_Descr* dtype) {
  Py_INCREF(dtype);  // the call takes this reference
  return stolen(
      holding_at_exit([&] { return PyArray_FromArray(array, dtype, NPY_ARRAY_FORCECAST); }));
}

void copy_into(PyArrayObject* to, PyArrayObject* from) {
  if (holding_at_exit([&] { return PyArray_CopyInto(to, from); }) != 0)
    throw py::error_already_set();
}

bool may_overlap(PyArrayObject* x, PyArrayObject* y) {
  const Range first = byte_extent(x);
  const Range second = byte_extent(y);
  return first.begin < second.end && second.begin < first.end;
}

bool may_overlap_itself(PyArrayObject* array) {
  if (PyArray_ISONESEGMENT(array)) return false;
  std::vector<Extent> axes(PyArray_NDIM(array));
  for (int axis = 0; axis < PyArray_NDIM(array); ++axis)
    axes[axis] = {std::abs(PyArray_STRIDE(array, axis)), PyArray_DIM(array, axis)};
  return may_overlap_itself(axes, PyArray_ITEMSIZE(array));
}

bool may_overlap_itself(std::span<Extent> axes, Index item_size) {
  std::sort(axes.begin(), axes.end());
  Index covered = item_size;
  for (const auto& [stride, length] : axes) {
    if (length <= 1) continue;
    if (stride < covered) return true;
    covered += stride * (length - 1);
  }
  return false;
}

}  // namespace sfc::python
