// Reads PyTorch's tensors through their Python methods, so that nothing is compiled against it.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <optional>

#include "python/arrays.hpp"
#include "python/launch.hpp"
#include "runtime/thread_limit.hpp"
#include "runtime/threads.hpp"

namespace sfc::python {

inline py::object interned(const char* name) { return stolen(PyUnicode_InternFromString(name)); }

// PyTorch releases the GIL in most of its methods.
inline py::object call_method(py::handle name, std::initializer_list<PyObject*> arguments) {
  return stolen(holding_at_exit([&] {
    return PyObject_VectorcallMethod(name.ptr(), arguments.begin(), arguments.size(), nullptr);
  }));
}

inline Index item_of(py::handle tuple, Index i) {
  return PyLong_AsSsize_t(PyTuple_GET_ITEM(tuple.ptr(), i));
}

// When glibc aligns a tensor's memory, it puts the offcuts in the thread's cache of small blocks.
// There they keep the memory from merging once it is freed, so that it is just too small for the
// next tensor of its size, and the heap grows with every layer. This pushes them out of that cache,
// as the many small allocations of PyTorch's own products happen to do.
inline void release_offcuts() {
  constexpr int kBlocks = 16;  // over twice as many as the cache holds of each size
  constexpr std::size_t kSizeStep = 16;
  constexpr std::size_t kLargestOffcut = 136;
  for (std::size_t size = kLargestOffcut; size > kSizeStep; size -= kSizeStep) {
    void* volatile blocks[kBlocks];
    for (auto& block : blocks) block = std::malloc(size);
    for (int i = kBlocks; i-- > 0;) std::free(blocks[i]);
  }
}

class TensorReader {
 public:
  static constexpr Index kMostAxes = 64;

  // `dtypes` maps PyTorch's dtypes to NumPy's, and `threads()` returns PyTorch's limit.
  TensorReader(py::tuple plain_types, py::object strided, py::dict dtypes, py::object threads)
      : plain_types_(std::move(plain_types)),
        strided_(std::move(strided)),
        dtypes_(std::move(dtypes)),
        threads_(std::move(threads)) {}

  // The other methods take only tensors that pass this test.
  bool is_dense(py::handle x) const {
    const auto is_its_type = [&](py::handle type) { return type.is(py::type::handle_of(x)); };
    return std::any_of(plain_types_.begin(), plain_types_.end(), is_its_type) &&
           x.attr(is_cpu_).ptr() == Py_True && strided_.is(x.attr(layout_)) &&
           x.attr(is_nested_).ptr() == Py_False;
  }

  py::object dtype(py::handle x) const { return x.attr(dtype_); }
  py::tuple shape(py::handle x) const { return x.attr(shape_); }
  py::tuple strides(py::handle x) const { return call_method(stride_, {x.ptr()}); }
  bool is_contiguous(py::handle x) const { return asks(x, is_contiguous_); }
  bool is_negated(py::handle x) const { return asks(x, is_neg_); }

  std::optional<Type> type_for(py::handle dtype) const {
    if (!dtypes_.contains(dtype)) return {};
    return require_type(dtypes_[dtype]);
  }

  char* address(py::handle x, Index elements) const {
    void* address = PyLong_AsVoidPtr(call_method(data_ptr_, {x.ptr()}).ptr());
    if (address == nullptr && elements > 0) throw std::runtime_error("a tensor has no memory");
    return static_cast<char*>(address);
  }

  // Returns a contiguous tensor of `shape`, but with `width` as its last size. Its dtype is that of
  // x unless one is given. PyTorch parses separate sizes much faster than a tuple of them.
  py::object new_empty(py::handle x, const py::tuple& shape, Index width,
                       py::handle dtype = {}) const {
    const py::int_ last(width);
    PyObject* arguments[2 + kMostAxes] = {x.ptr()};
    std::copy_n(PySequence_Fast_ITEMS(shape.ptr()), shape.size(), arguments + 1);
    arguments[shape.size()] = last.ptr();
    arguments[shape.size() + 1] = dtype.ptr();
    return stolen(holding_at_exit([&] {
      return PyObject_VectorcallMethod(new_empty_.ptr(), arguments, 1 + shape.size(),
                                       dtype ? only_dtype_.ptr() : nullptr);
    }));
  }

  // Calls `work(options, check)` for PyTorch's threads: all of them, unless `config` asks for
  // fewer.
  template <class Work>
  void run(double multiply_adds, const Work& work) const {
    Options options = current_options();
    options.threads =
        std::min(threads_().cast<int>(), options.threads > 0 ? options.threads : kMaxThreads);
    const HostPreference host(Host::openmp);
    const auto compute = [&](Interrupt::Check check) { work(options, check); };
    multiply_adds < kWorthReleasingGil ? compute(nullptr) : without_gil(compute);
    if (multiply_adds > kWorthReleasingOffcuts) release_offcuts();
    report_warnings();
  }

 private:
  static constexpr double kWorthReleasingOffcuts = 5e7;  // That takes two microseconds.

  static bool asks(py::handle x, py::handle question) {
    return call_method(question, {x.ptr()}).ptr() == Py_True;
  }

  py::tuple plain_types_;
  py::object strided_;
  py::dict dtypes_;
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
  py::object stride_ = interned("stride");
  py::tuple only_dtype_ = py::make_tuple(dtype_);
};

}  // namespace sfc::python
