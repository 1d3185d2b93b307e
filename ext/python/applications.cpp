#include "python/applications.hpp"

#include <pybind11/stl.h>

#include "python/arrays.hpp"
#include "python/interpreter.hpp"
#include "python/matmul.hpp"
#include "run/curve.hpp"
#include "runtime/threads.hpp"

namespace sfc::python {
namespace {

// Row i of `out` becomes the column of `packed` that `columns[i]` names.
void take_columns(const Packed& packed, const std::vector<Index>& columns, py::handle out) {
  const Matrix to = matrix_of(require_array(out));
  without_gil([&](Interrupt::Check /*check*/) {
    for (Index row = 0; row < std::ssize(columns); ++row)
      packed.matrix->slivers().fetch({columns[row], columns[row] + 1}, {0, packed.shape[0]},
                                     to.at(row, 0));
  });
}

}  // namespace

void bind_applications(pybind11::module_& module) {
  module.def("prefer_host_threads", [](bool prefer) {
    return prefer_host(prefer ? Host::openmp : Host::none) == Host::openmp;
  });
  module.def("take_columns", &take_columns);
  module.def("curve", [](Index rows, Index cols) {
    std::vector<Cell> cells;
    if (rows > 0 && cols > 0) trace_curve(rows, cols, {0, rows * cols}, cells);
    pybind11::list result;
    for (const Cell& cell : cells) result.append(pybind11::make_tuple(cell.row, cell.col));
    return result;
  });
}

}  // namespace sfc::python
