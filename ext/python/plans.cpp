#include "python/plans.hpp"

#include <pybind11/stl.h>

#include "engine/engine.hpp"
#include "engine/plan_cache.hpp"
#include "operands/operand.hpp"
#include "plan/machines.hpp"
#include "plan/planner.hpp"
#include "python/arrays.hpp"
#include "python/interpreter.hpp"
#include "run/driver.hpp"
#include "strassen/strassen.hpp"

namespace sfc::python {
namespace {

using namespace pybind11::literals;

// Returns a row-major product without memory, for planning only.
Product imagined_product(Index m, Index n, Index k, Type operands, Type result) {
  alignas(16) static char elsewhere[1];  // so that B is not taken for A's transpose
  const auto row_major = [](char* data, Index cols, Type type) {
    return Matrix{data, cols * size_of(type), size_of(type), type};
  };
  return {m,
          n,
          k,
          row_major(nullptr, k, operands),
          row_major(elsewhere, n, operands),
          row_major(nullptr, n, result),
          {}};
}

py::dict describe(const Plan& plan, bool uses_strassen = false) {
  constexpr const char* packings[] = {"none", "per_thread", "replicated", "shared"};
  py::dict rates;
  for (const auto& [name, member] : kRateFields) rates[name] = plan.rates.*member;
  return py::dict(
      "kernel"_a = plan.family->name, "path"_a = name_of(plan.path), "threads"_a = plan.threads,
      "k_layers"_a = plan.k_layers, "k_block_factor"_a = plan.k_block_factor,
      "source"_a = name_of(plan.source),
      "neighbor"_a = plan.source == KnobSource::nearest
                         ? py::object(py::tuple(py::cast(plan.neighbor)))
                         : py::none(),
      "predicted_seconds"_a = plan.prediction.seconds, "predicted_bytes"_a = plan.prediction.bytes,
      "passes"_a = plan.prediction.passes, "strassen"_a = uses_strassen ? 1 : 0,
      "transposed"_a = plan.transposed, "tile"_a = std::pair(plan.tile_rows, plan.tile_cols),
      "panel_depth"_a = plan.k_block_depth(), "call_depth"_a = plan.kc,
      "packing"_a = std::pair(packings[static_cast<int>(plan.a_packing)],
                              packings[static_cast<int>(plan.b_packing)]),
      "packed_size"_a = size_of(plan.kernel->a.type),
      "sum_size"_a = size_of(plan.kernel->accumulator_type), "nodes"_a = plan.nodes.size(),
      "rates"_a = rates, "calibrated"_a = plan.calibrated);
}

py::dict describe_plan(Index m, Index n, Index k, py::handle dtype, py::handle out_dtype,
                       const std::optional<std::string>& machine) {
  const Product product = imagined_product(m, n, k, require_type(dtype), require_type(out_dtype));
  Options options = current_options();
  if (machine) options.machine = &described_machine(*machine);
  if (machine && options.kernel != nullptr)
    throw py::value_error("a kernel cannot be forced on a described machine");
  const auto halved = options.strassen ? strassen::plan_of(product, options) : std::nullopt;
  const Plan plan = halved ? *halved : plan_of(product, {}, options);
  report_warnings();
  return describe(plan, halved.has_value());
}

// Describes a machine with `l2` bytes of L2 for each core and one NUMA node, or this one if `l2` is
// zero.
py::dict describe_schedule(Index m, Index n, Index k, py::handle dtype, Index l2) {
  const Product product = imagined_product(m, n, k, require_type(dtype), require_type(dtype));
  const Options options = resolved_options(shape_of(product, {}), current_options());
  Cpu cpu = host_cpu();
  cpu.l2 = l2;
  const Plan plan =
      l2 > 0 ? make_plan(shape_of(product, {}), options, cpu) : plan_of(product, {}, options);
  py::list tiles;
  for (const ScheduledTile& tile :
       schedule_of(plan.transposed ? product.transposed() : product, plan)) {
    tiles.append(
        py::make_tuple(tile.segment, tile.thread, tile.layer, tile.cell.row, tile.cell.col));
  }
  py::dict result = describe(plan);
  result["tiles"] = tiles;
  return result;
}

}  // namespace

void bind_plans(py::module_& module) {
  module.def("plan", &describe_plan, "m"_a, "n"_a, "k"_a, "dtype"_a, "out_dtype"_a,
             "machine"_a = py::none());
  module.def("schedule", &describe_schedule);
}

}  // namespace sfc::python
