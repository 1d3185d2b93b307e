#include "python/least_squares.hpp"

#include <array>
#include <cmath>
#include <limits>

#include "core/scalars.hpp"
#include "linalg/routines.hpp"
#include "python/arguments.hpp"
#include "python/arrays.hpp"
#include "python/linalg_arrays.hpp"

namespace sfc::python {
namespace {

std::optional<double> read_rcond(py::handle given, Index longer_side) {
  if (is_absent(given.ptr())) return std::numeric_limits<double>::epsilon() * real(longer_side);
  const bool is_number = PyFloat_Check(given.ptr()) || PyLong_CheckExact(given.ptr()) ||
                         PyArray_IsScalar(given.ptr(), Float);
  if (!is_number) return std::nullopt;
  const double rcond = PyFloat_AsDouble(given.ptr());
  if (PyErr_Occurred() == nullptr && !std::isnan(rcond)) return rcond;
  PyErr_Clear();
  return std::nullopt;
}

// The engine changes the precision as it copies, but it does not make a real operand complex.
py::object operand_for(Type type, PyArrayObject* array) {
  return is_complex(type) && !PyArray_ISCOMPLEX(array) ? converted(array, dtype_of(type))
                                                       : borrowed(array);
}

py::object new_vector(npy_intp size, Type type) {
  return new_array(std::array{size}, dtype_of(type));
}

void square_each(const Matrix& row, Index count) {
  with_scalar(row.type, [&]<class T>(T) {
    for (Index col = 0; col < count; ++col) element<T>(row, 0, col) *= element<T>(row, 0, col);
  });
}

}  // namespace

std::optional<py::object> least_squares(py::handle given_a, py::handle given_b,
                                        py::handle given_rcond, Caller caller, bool in_double) {
  const std::optional<Type> result_type = working_type(std::array{given_a, given_b});
  const linalg::HostLapack* const host = numpys_lapack();
  if (!result_type || host == nullptr) return std::nullopt;
  const auto a_shape = shape_of(require_array(given_a));
  const auto b_shape = shape_of(require_array(given_b));
  const auto b_rank = static_cast<int>(b_shape.size());
  if (a_shape.size() != 2 || b_rank < 1 || b_rank > 2 || b_shape[0] != a_shape[0])
    return std::nullopt;
  const npy_intp rows = a_shape[0];
  const npy_intp cols = a_shape[1];
  const npy_intp sides = b_rank == 2 ? b_shape[1] : 1;
  const std::optional<double> rcond = read_rcond(given_rcond, std::max(rows, cols));
  if (!rcond || std::min({rows, cols, sides}) == 0) return std::nullopt;

  const Type type = in_double ? in_double_precision(*result_type) : *result_type;
  const py::object a = operand_for(type, require_array(given_a));
  const py::object b = operand_for(type, require_array(given_b));
  const std::array x_shape{cols, sides};
  py::object x = new_array(std::span(x_shape).first(b_rank), dtype_of(type));
  py::object values = new_vector(std::min(rows, cols), part_type(type));
  py::object residuals = new_vector(sides, part_type(type));
  const auto columns_of = [](const py::object& array) {
    const int rank = PyArray_NDIM(require_array(array));
    return matrix_of(require_array(array), rank, rank - 1);
  };
  const linalg::LeastSquares problem{columns_of(a),
                                     columns_of(b),
                                     rows,
                                     cols,
                                     sides,
                                     *rcond,
                                     columns_of(x),
                                     columns_of(values),
                                     columns_of(residuals).transposed()};
  std::optional<Index> rank;
  run_for(caller, linalg::multiply_adds_of_spectrum(rows, cols, sides),
          [&](const Options& options, Interrupt::Check check) {
            rank = linalg::run_lstsq(problem, *host, options, check);
          });
  if (!rank) return std::nullopt;

  if (rows > cols && *rank == cols) {
    square_each(problem.residuals, sides);
  } else {
    residuals = new_vector(0, part_type(type));
  }
  for (py::object* array : {&x, &residuals, &values}) {
    if (type != *result_type) round_to_single_precision(*array);
  }
  auto narrow_rank = static_cast<npy_int32>(*rank);
  return py::make_tuple(x, residuals,
                        stolen(PyArray_Scalar(&narrow_rank, dtype_of(Type::i32), nullptr)), values);
}

}  // namespace sfc::python
