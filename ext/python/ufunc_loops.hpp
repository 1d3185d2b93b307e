// Inner loops for `numpy.matmul`, `matvec`, `vecmat` and `vecdot`. NumPy goes on doing the
// broadcasting, the casting and `out`, and the loops' outer dimension is one stack for the engine.
#pragma once

#include <cstdint>

#include "core/product.hpp"
#include "python/entry_point.hpp"

namespace sfc::python {

enum class Ufunc : std::uint8_t { matmul, matvec, vecmat, vecdot };
constexpr int kUfuncCount = 4;
inline constexpr const char* kUfuncNames[kUfuncCount] = {"matmul", "matvec", "vecmat", "vecdot"};

// Calls a ufunc as NumPy would, with what our loops need at hand.
PyObject* call_with_loops(const EntryPoint& ufunc, PyObject* const* arguments, std::size_t flags,
                          PyObject* keywords);

// Returns null if the ufunc has no loop for NumPy's type number.
PyUFuncGenericFunction loop_of(PyObject* object, int type);

void replace_loops(Ufunc which, PyObject* ufunc);
void restore_loops(Ufunc which, PyObject* ufunc);

// Tells whether NumPy calls a loop of ours during `call()`. No product runs here or is counted.
bool reaches_loop(py::handle call);

}  // namespace sfc::python
