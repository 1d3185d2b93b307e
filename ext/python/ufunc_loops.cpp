#include "python/ufunc_loops.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <optional>
#include <utility>

#include "python/arrays.hpp"
#include "python/dispatch.hpp"
#include "python/fallback.hpp"
#include "python/launch.hpp"
#include "python/takeover.hpp"
#include "runtime/stack.hpp"

namespace sfc::python {
namespace {

struct Slot {
  PyUFuncGenericFunction original = nullptr;
  const PyArray_Descr* dtype = nullptr;
  std::optional<Type> type;  // empty if there is no kernel; the loop then only counts fallbacks
};

Slot slots[kUfuncCount][NPY_NTYPES_LEGACY];

// A loop may run without the GIL, so this holds what it needs from Python. If its thread has none,
// a loop calls NumPy's directly.
struct LoopCall {
  Options options;
  bool lacks_memory = false;  // set by a loop, so that the caller raises MemoryError
};

thread_local LoopCall* current_call = nullptr;
thread_local bool* probe = nullptr;

// NumPy lists the core dimensions as its signatures name them, and then each operand's steps.
Product product_of(Ufunc which, Type type, char** data, const npy_intp* size,
                   const npy_intp* step) {
  Product p;
  const auto matrix = [&](int operand, Index rows, Index row_step, Index cols, Index col_step) {
    return Matrix{data[operand], rows == 1 ? 0 : row_step, cols == 1 ? 0 : col_step, type};
  };
  const auto set = [&](Index m, Index k, Index n, const std::array<Index, 6>& steps) {
    p.m = m;
    p.k = k;
    p.n = n;
    p.a = matrix(0, m, steps[0], k, steps[1]);
    p.b = matrix(1, k, steps[2], n, steps[3]);
    p.c = matrix(2, m, steps[4], n, steps[5]);
  };
  switch (which) {
    case Ufunc::matmul:
      set(size[0], size[1], size[2], {step[0], step[1], step[2], step[3], step[4], step[5]});
      break;
    case Ufunc::matvec: set(size[0], size[1], 1, {step[0], step[1], step[2], 0, step[3], 0}); break;
    case Ufunc::vecdot:
      set(1, size[0], 1, {0, step[0], step[1], 0, 0, 0});
      p.a.conjugate = is_complex(type);
      break;
    case Ufunc::vecmat:
      set(1, size[0], size[1], {0, step[0], step[1], step[2], 0, step[3]});
      p.a.conjugate = is_complex(type);
      break;
  }
  return p;
}

// NumPy copies an `out` that overlaps an operand, but not one that overlaps itself.
bool overlaps_itself(const Product& product, const Batch::Axis& stack) {
  std::array<Extent, 3> axes{{{std::abs(product.c.row_stride), product.m},
                              {std::abs(product.c.col_stride), product.n},
                              {std::abs(stack.c_stride), stack.size}}};
  return may_overlap_itself(axes, size_of(product.c.type));
}

// Returns why the product stays with NumPy, or null if the engine has run it or the call must fail.
const char* run_here(Ufunc which, const Product& product, const Batch::Axis& stack,
                     LoopCall& call) {
  if (call.lacks_memory) return nullptr;
  const Index results = stack.size * product.m * product.n;
  const bool gains = engine_wins(product.c.type, results, product.k) &&
                     (which != Ufunc::vecdot || engine_wins_vecdot(product, results));
  if (!gains && !call.options.reproducible) return kTooSmall;
  if (overlaps_itself(product, stack)) return kUnusualArguments;
  try {
    with_ample_stack([&] { multiply_for_numpy(product, {&stack, 1}, call.options); });
    return nullptr;
  } catch (const std::bad_alloc&) {
    call.lacks_memory = !has_memory_for_blas();
    return call.lacks_memory ? nullptr : kEngineUnable;
  } catch (const std::exception&) {  // the forced kernel cannot run it, but NumPy can
    return kEngineUnable;
  }
}

void run_loop(Ufunc which, const Slot& slot, char** data, const npy_intp* size,
              const npy_intp* step, void* extra) {
  const auto original = [&] { return slot.original(data, size, step, extra), true; };
  if (probe != nullptr) *probe = true;
  if (probe != nullptr || current_call == nullptr) return slot.original(data, size, step, extra);
  const Product p = product_of(which, slot.type.value_or(Type::f64), data, size + 1, step + 3);
  const Batch::Axis stack{size[0], step[0], step[1], step[2], 0};
  const char* why_not = slot.type ? run_here(which, p, stack, *current_call) : nullptr;
  if (slot.type && why_not == nullptr) return;
  const auto describe = [&] {
    const npy_intp a[] = {stack.size, p.m, p.k};
    const npy_intp b[] = {stack.size, p.k, p.n};
    const std::size_t first = stack.size == 1 ? 1 : 0;
    return (slot.type ? why_not : no_kernel_for(slot.dtype)) + kReasonEnd +
           kUfuncNames[static_cast<int>(which)] + " " + name_of_dtype(slot.dtype) + " " +
           text_of(std::span(a).subspan(first)) + " " + text_of(std::span(b).subspan(first));
  };
  fall_back(describe, original);
}

// A loop is told nothing of its ufunc or its type, so each pair needs a function of its own.
template <std::size_t... kSlot>
constexpr auto make_loops(std::index_sequence<kSlot...> /*slots*/) {
  return std::array<PyUFuncGenericFunction, sizeof...(kSlot)>{
      [](char** data, const npy_intp* size, const npy_intp* step, void* extra) {
        constexpr std::size_t kUfunc = kSlot / NPY_NTYPES_LEGACY;
        run_loop(static_cast<Ufunc>(kUfunc), slots[kUfunc][kSlot % NPY_NTYPES_LEGACY], data, size,
                 step, extra);
      }...};
}

constexpr auto kLoops =
    make_loops(std::make_index_sequence<std::size_t{kUfuncCount} * NPY_NTYPES_LEGACY>());

// Returns the number of the loop that takes this type, or -1.
int loop_number(const PyUFuncObject* ufunc, int type) {
  for (int i = 0; i < ufunc->ntypes; ++i) {
    const std::span types(ufunc->types + Index{ufunc->nargs} * i, ufunc->nin);
    if (std::ranges::count(types, type) == std::ssize(types)) return i;
  }
  return -1;
}

void set_loop(PyObject* object, int type, PyUFuncGenericFunction loop) {
  auto* ufunc = reinterpret_cast<PyUFuncObject*>(object);
  std::array<int, 3> signature{};
  std::copy_n(ufunc->types + Index{ufunc->nargs} * loop_number(ufunc, type), ufunc->nargs,
              signature.begin());
  PyUFunc_ReplaceLoopBySignature(ufunc, loop, signature.data(), nullptr);
}

}  // namespace

PyUFuncGenericFunction loop_of(PyObject* object, int type) {
  const auto* ufunc = reinterpret_cast<PyUFuncObject*>(object);
  const int number = loop_number(ufunc, type);
  return number < 0 ? nullptr : ufunc->functions[number];
}

PyObject* call_with_loops(const EntryPoint& ufunc, PyObject* const* arguments, std::size_t flags,
                          PyObject* keywords) {
  report_warnings();
  LoopCall call{current_options()};
  LoopCall* const outer = std::exchange(current_call, &call);
  PyObject* result = ufunc.original(ufunc.object, arguments, flags, keywords);
  current_call = outer;
  if (!call.lacks_memory) return result;
  Py_XDECREF(result);
  return PyErr_NoMemory();
}

void replace_loops(Ufunc which, PyObject* ufunc) {
  const int row = static_cast<int>(which);
  for (int type = 0; type < NPY_NTYPES_LEGACY; ++type) {
    const auto original = loop_of(ufunc, type);
    if (original == nullptr) continue;
    // Another thread may still be reading the slot, in a loop from before the last `uninstall`.
    if (original != slots[row][type].original) {
      const PyArray_Descr* dtype = PyArray_DescrFromType(type);
      slots[row][type] = {original, dtype, type_of(dtype)};
    }
    set_loop(ufunc, type, kLoops[row * NPY_NTYPES_LEGACY + type]);
  }
}

void restore_loops(Ufunc which, PyObject* ufunc) {
  for (int type = 0; type < NPY_NTYPES_LEGACY; ++type) {
    if (const auto original = slots[static_cast<int>(which)][type].original)
      set_loop(ufunc, type, original);
  }
}

bool reaches_loop(py::handle call) {
  bool reached = false;
  probe = &reached;
  const auto result = py::reinterpret_steal<py::object>(PyObject_CallNoArgs(call.ptr()));
  probe = nullptr;
  if (!result) throw py::error_already_set();
  return reached;
}

}  // namespace sfc::python
