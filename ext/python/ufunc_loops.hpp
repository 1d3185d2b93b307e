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

// A loop may run without the GIL, so this object holds what it needs from Python. If its thread has
// no such object, a loop calls NumPy's directly.
class LoopCall {
 public:
  explicit LoopCall(const Options& options);
  LoopCall(const LoopCall&) = delete;
  LoopCall& operator=(const LoopCall&) = delete;
  ~LoopCall();

  static LoopCall* current();

  Options options;
  bool lacks_memory = false;  // set by a loop, so that the caller raises MemoryError

 private:
  LoopCall* outer_;
};

// Calls a ufunc as NumPy would, with what our loops need at hand.
PyObject* call_with_loops(const EntryPoint& ufunc, PyObject* const* arguments, std::size_t flags,
                          PyObject* keywords);

// `loop_of` returns null if the ufunc has no loop for NumPy's type number. `set_loop` needs one.
PyUFuncGenericFunction loop_of(PyObject* object, int type);
void set_loop(PyObject* object, int type, PyUFuncGenericFunction loop);

void replace_loops(Ufunc which, PyObject* ufunc);
void restore_loops(Ufunc which, PyObject* ufunc);

// Tells whether NumPy calls a loop of ours during `call()`. No product runs here or is counted.
bool reaches_loop(py::handle call);

}  // namespace sfc::python
