// sfc_blas._core: the engine's bindings. The package's Python code checks what users pass.
#define SFC_IMPORTS_NUMPY
#include <pybind11/stl.h>

#include "engine/settings.hpp"
#include "engine/stats.hpp"
#include "kernels/libxsmm/loader.hpp"
#include "kernels/select.hpp"
#include "python/applications.hpp"
#include "python/arrays.hpp"
#include "python/benchmarks.hpp"
#include "python/compiled.hpp"
#include "python/einsum.hpp"
#include "python/fallback.hpp"
#include "python/intercept.hpp"
#include "python/interpreter.hpp"
#include "python/level3.hpp"
#include "python/linalg.hpp"
#include "python/matmul.hpp"
#include "python/plans.hpp"
#include "python/tensor_attention.hpp"
#include "python/tensors.hpp"
#include "python/tuning.hpp"
#include "runtime/openblas.hpp"
#include "runtime/thread_limit.hpp"

namespace sfc::python {
namespace {

using namespace pybind11::literals;

void bind_options(py::module_& module) {
  py::class_<Options>(module, "Options")
      .def(py::init<>())
      .def(py::init<const Options&>())
      .def_property(
          "kernel",
          [](const Options& options) {
            return options.kernel == nullptr ? "" : options.kernel->name;
          },
          [](Options& options, const std::string& name) { options.kernel = &usable_family(name); })
      .def_readwrite("threads", &Options::threads)
      .def_readwrite("k_layers", &Options::k_layers)
      .def_readwrite("k_block_factor", &Options::k_block_factor)
      .def_property(
          "tuning", [](const Options& options) { return static_cast<int>(options.tuning); },
          [](Options& options, int mode) { options.tuning = static_cast<Tuning>(mode); })
      .def_readwrite("reproducible", &Options::reproducible)
      .def_readwrite("bfloat16_precision", &Options::bfloat16_precision)
      .def_readwrite("use_all_threads", &Options::use_all_threads)
      .def_readwrite("strassen", &Options::strassen)
      .def_readwrite("row_order", &Options::row_order)
      .def_readwrite("scratch_limit", &Options::scratch_limit);
  module.attr("options") = options_variable();
  module.attr("MAX_THREADS") = kMaxThreads;
}

void bind_packing(py::module_& module) {
  py::class_<Packed>(module, "Packed")
      .def(py::init([](py::handle object) {
        PyArrayObject* array = require_array(object);
        if (PyArray_NDIM(array) != 2)
          throw py::value_error("can only pack a matrix, not shape " + text_of(shape_of(array)));
        const Matrix b = matrix_of(array);
        const Options options = current_options();
        Packed packed{nullptr, {PyArray_DIM(array, 0), PyArray_DIM(array, 1)}, b.type};
        without_gil([&](Interrupt::Check check) {
          packed.matrix = pack_right(b, packed.shape[0], packed.shape[1], options, check);
        });
        return packed;
      }))
      .def(py::init([](py::handle object, npy_intp k, npy_intp n) {
             PyArrayObject* bytes = require_array(object);
             const npy_intp* sizes = PyArray_DIMS(bytes);
             std::optional<MicroPanels> micro_panels;
             if (PyArray_NDIM(bytes) == 4 && PyArray_ITEMSIZE(bytes) == 1 &&
                 PyArray_IS_C_CONTIGUOUS(bytes))
               micro_panels = quantized_micro_panels(
                   PyArray_BYTES(bytes), {sizes[0], sizes[1], sizes[2], sizes[3]}, k, n);
             if (!micro_panels)
               throw py::value_error("these bytes are not a quantised matrix of that shape");
             return Packed{std::make_unique<PackedMatrix>(*micro_panels), {k, n}, Type::f32};
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly(
          "nbytes",
          [](const Packed& packed) { return packed.matrix->micro_panels().bytes(packed.shape[1]); })
      .def("unpack_into", [](const Packed& packed, py::handle out) {
        PyArrayObject* array = require_array(out);
        if (!std::ranges::equal(shape_of(array), packed.shape) || !PyArray_ISWRITEABLE(array))
          throw py::value_error("out must be writable, and have shape " + text_of(packed.shape));
        const Matrix to = matrix_of(array);
        without_gil([&](Interrupt::Check /*check*/) {
          unpack_right(*packed.matrix, packed.shape[0], packed.shape[1], to);
        });
      });
}

std::vector<std::string> kernel_names(py::handle dtype) {
  std::vector<std::string> names;
  for (const Family& family : families()) {
    if (family.set == nullptr) continue;
    if (!dtype.is_none()) {
      const Type type = require_type(dtype);
      const KernelRequest request{{type, type, type},
                                  type == Type::boolean ? Style::logical : Style::matrix,
                                  current_options().bfloat16_precision};
      if (find_kernel(family, request) == nullptr) continue;
    }
    if (why_unusable(family, host_cpu()).empty()) names.emplace_back(family.name);
  }
  report_warnings();
  return names;
}

py::dict describe_machine() {
  const Cpu& cpu = host_cpu();
  py::dict unusable;
  for (const Family& family : families()) {
    if (const std::string reason = why_unusable(family, cpu); !reason.empty())
      unusable[family.name] = reason;
  }
  report_warnings();
  forget_affinity();
  const int threads = current_options().threads;
  return py::dict("cpu"_a = py::dict("name"_a = cpu.name, "architecture"_a = cpu.architecture,
                                     "features"_a = feature_names(cpu.enabled)),
                  "caches"_a = py::dict("l1d"_a = cpu.l1d, "l2"_a = cpu.l2, "l3"_a = cpu.l3),
                  "threads"_a = threads > 0 ? threads : thread_limit(), "unusable"_a = unusable);
}

py::list describe_openblas() {
  py::list openblas;
  for (const auto& [version, why_not] : loaded_openblas()) {
    const py::object reason = why_not.empty() ? py::object(py::none()) : py::str(why_not);
    openblas.append(py::dict("version"_a = version, "why_not_borrowed"_a = reason));
  }
  return openblas;
}

py::dict describe_libxsmm() {
  const libxsmm::Library& library = libxsmm::library();
  report_warnings();
  const auto text = [](const std::string& bytes) {
    if (bytes.empty()) return py::object(py::none());
    return py::reinterpret_steal<py::object>(PyUnicode_DecodeFSDefault(bytes.c_str()));
  };
  return py::dict("version"_a = text(library.version), "path"_a = text(library.path),
                  "why_not_version_2"_a = text(library.why_not_version2));
}

std::vector<std::string> kernels_of_other_architectures() {
  const bool is_arm = (host_cpu().features & feature::arm) != 0;
  std::vector<std::string> names;
  for (const Family& family : families()) {
    if ((family.needs & (is_arm ? ~feature::arm : feature::arm)) != 0)
      names.emplace_back(family.name);
  }
  return names;
}

py::dict describe_stats() {
  const Stats counts = stats();
  return py::dict("calls"_a = counts.calls, "fallbacks"_a = counts.fallbacks,
                  "kernels"_a = counts.kernels, "paths"_a = counts.paths,
                  "common_operands"_a = counts.common_operands,
                  "peak_scratch_bytes"_a = peak_scratch_bytes());
}

void bind_queries(py::module_& module) {
  module.def("kernels", &kernel_names);
  module.def("machine", &describe_machine);
  module.def("openblas", &describe_openblas);
  module.def("libxsmm", &describe_libxsmm);
  module.def("kernels_of_other_architectures", &kernels_of_other_architectures);
  module.def("stats", &describe_stats);
  module.attr("__version__") = SFC_BLAS_VERSION;
}

}  // namespace
}  // namespace sfc::python

PYBIND11_MODULE(_core, module, py::mod_gil_not_used()) {
  if (PyArray_ImportNumPyAPI() < 0 || PyUFunc_ImportUFuncAPI() < 0) throw py::error_already_set();
  sfc::python::bind_options(module);
  sfc::python::bind_packing(module);
  sfc::python::bind_matmul(module);
  sfc::python::bind_contractions(module);
  sfc::python::bind_level3(module);
  sfc::python::bind_linalg(module);
  sfc::python::bind_fallbacks(module);
  sfc::python::bind_queries(module);
  sfc::python::bind_benchmarks(module);
  sfc::python::bind_plans(module);
  sfc::python::bind_tuning(module);
  sfc::python::bind_interception(module);
  sfc::python::bind_compiled_calls(module);
  sfc::python::bind_applications(module);
  sfc::python::bind_tensors(module);
  sfc::python::bind_tensor_attention(module);
  // An invalid environment variable is reported at import, where it is easiest to trace.
  sfc::settings();
  sfc::thread_limit();
  sfc::python::report_warnings();
}
