// NumPy arrays as the engine's views.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <utility>

#include "core/types.hpp"
#include "python/numpy_api.hpp"

namespace sfc::python {

inline py::object borrowed(void* object) {
  return py::reinterpret_borrow<py::object>(static_cast<PyObject*>(object));
}

// Takes over the reference that a C function returned, and throws if that is null.
inline py::object stolen(void* object) {
  if (object == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(static_cast<PyObject*>(object));
}

// Empty for a dtype that the engine has no kernel for.
std::optional<Type> type_of(const PyArray_Descr* dtype);

// These throw TypeError.
Type require_type(PyArray_Descr* dtype);
Type require_type(py::handle dtype);
PyArrayObject* require_array(py::handle object);

// Returns the object if it is an ndarray in native byte order and not a subclass, or else null.
inline PyArrayObject* as_plain_array(py::handle object) {
  auto* array = reinterpret_cast<PyArrayObject*>(object.ptr());
  return PyArray_CheckExact(array) && !PyArray_ISBYTESWAPPED(array) ? array : nullptr;
}

inline std::span<const npy_intp> shape_of(PyArrayObject* array) {
  return {PyArray_DIMS(array), static_cast<std::size_t>(PyArray_NDIM(array))};
}

// Formats a shape as Python prints it.
std::string text_of(std::span<const npy_intp> shape);

// Returns the stride of an axis counted from the end, starting at 1, or zero where the array is
// broadcast.
Index stride_from_end(PyArrayObject* array, int distance);

// Views two axes of an array, counted from the end, as a matrix.
Matrix matrix_of(PyArrayObject* array, int row_axis = 2, int col_axis = 1);

// Returns an uninitialised array, or a view of `data`, which the caller keeps alive. By default it
// is in C order.
py::object new_array(std::span<const npy_intp> shape, PyArray_Descr* dtype,
                     const npy_intp* strides = nullptr, char* data = nullptr);

// Both of these cast unsafely if need be.
py::object converted(PyArrayObject* array, PyArray_Descr* dtype);
void copy_into(PyArrayObject* to, PyArrayObject* from);

// The magnitude of an axis's stride, and its length.
using Extent = std::pair<Index, Index>;

// These may report an overlap where there is none, but never miss one.
bool may_overlap(PyArrayObject* x, PyArrayObject* y);
bool may_overlap_itself(PyArrayObject* array);
bool may_overlap_itself(std::span<Extent> axes, Index item_size);

// NumPy may pass the metadata of an operand's dtype on to the result, and the engine does not.
inline bool has_metadata(PyArrayObject* array) {
  return PyDataType_METADATA(PyArray_DESCR(array)) != nullptr;
}

}  // namespace sfc::python
