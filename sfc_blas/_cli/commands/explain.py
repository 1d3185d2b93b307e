"""Say which kernel and knobs a product would run with, and why."""

import argparse
import json
from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import Any

import sfc_blas as sb

from ... import _core
from ..._base.dtypes import DType, Kind, as_dtype, kind_of
from .. import limits
from ..arguments import UsageError, explained, whole_number
from ..bench.harness import Settings
from ..bench.operands import Types
from ..bench.report import duration
from ..bench.suites import Case
from ..model.traffic import Problem, compare
from ..outputs import require_plottable
from ..progress import progress_bar
from .info import section

SIMULATED_THREADS = (2, 8, 32, 61, 64, 96, 128)
ABLATION_ROUNDS = 21

PATHS = {
    "small": "each thread takes its band of C in one kernel call",
    "logical": "booleans go as bits, until every result of a tile is true",
    "dot": "C is thin, so the kernel forms inner products along K",
    "wide": "C has few rows, so the large operand passes through once",
    "tall": "C has few columns, so the large operand passes through once",
    "tiled": "a grid of tiles, walked along the curve",
}
PACKINGS = {
    "none": "read in place",
    "per_thread": "packed by each thread as it goes",
    "replicated": "packed once by each thread",
    "shared": "packed once for all threads",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("shape", nargs="+", metavar="M N K", help="or 512x256x64, or one size for all three")
    add("--dtype", type=explained(as_dtype), default="float32")
    add("--threads", type=whole_number(limits.PLANNED_THREADS), help="may exceed the machine's")
    add("--kernel", help="one of those that `sfc-blas info` lists first")
    add("--machine", help="plan for emr, gnr, zen5 or graviton4 instead of this machine")
    add("--json", action="store_true", help="print the plan's fields")
    add("--k-layers", type=whole_number(limits.KNOB))
    add("--k-block-factor", type=whole_number(limits.KNOB))
    add("--plot", type=Path, metavar="FILE", help="draw the curve, the patches and the roofline")
    add("--ablate", action="store_true", help="time it without the curve, layers or K blocks")
    add("--simulate", action="store_true", help="simulate the L2 traffic for 2 to 128 threads")
    add(
        "--l2",
        type=whole_number(limits.L2_KIB, least=limits.LEAST_L2_KIB),
        metavar="KIB",
        help="simulate with this cache for each core",
    )


def run(arguments: argparse.Namespace) -> int:
    dtype = arguments.dtype
    knobs = "kernel", "threads", "k_layers", "k_block_factor"
    try:
        case = Case.parse(" ".join(arguments.shape))
        if case.batch or case.layout != "NN":
            raise ValueError("explain takes the three sizes of one row-major product")
        elements = max(case.m * case.k, case.k * case.n, case.m * case.n)
        limits.require_at_most(elements, limits.PLANNED_ELEMENTS, "elements in one matrix")
        with sb.config(**{name: getattr(arguments, name) for name in knobs}):
            problems = _problems_to_simulate(arguments, case)
            _require_feasible(arguments, case, problems)
            machine = arguments.machine
            if arguments.json:
                plan = _core.plan(case.m, case.n, case.k, dtype, dtype, machine)
                print(json.dumps(plan | {"machine": machine}, indent=2))
            else:
                print(describe(case, dtype, machine, forced_layers=arguments.k_layers is not None))
            if arguments.plot:
                _plot(case, dtype, arguments.plot)
            if problems:
                print("\n" + _simulation(problems))
            if arguments.ablate:
                print("\n" + _ablation(case, dtype))
    except ValueError as error:
        raise UsageError(str(error)) from None
    return 0


def describe(case: Case, dtype: DType, machine: str | None, *, forced_layers: bool) -> str:
    plan = _core.plan(case.m, case.n, case.k, dtype, dtype, machine)
    names = ("B'", "A'") if plan["transposed"] else ("A", "B")
    seconds, types = plan["predicted_seconds"], Types(dtype, dtype, dtype)
    decisions = {
        "kernel": f"{plan['kernel']}, of {', '.join(sb.kernels(dtype))} (best first)",
        "path": f"{plan['path']}: {PATHS[plan['path']]}",
        "tiles": "{} x {}".format(*plan["tile"])
        + (", of C' = B' A'" if plan["transposed"] else ""),
        **{name: PACKINGS[how] for name, how in zip(names, plan["packing"], strict=True)},
        "threads": f"{plan['threads']} of {sb.info()['threads']} allowed",
        "k_layers": f"{plan['k_layers']}: {'as given' if forced_layers else _why_layers(plan)}",
        "k_block_factor": f"{plan['k_block_factor']}: K blocks {plan['panel_depth']} deep",
    }
    rates = "measured" if plan["calibrated"] else "estimated; `sfc-blas tune` measures them"
    if machine:
        decisions |= {"kernel": plan["kernel"], "threads": str(plan["threads"])}
        rates = f"modelled from a description of {machine}; nothing was measured"
    prediction = {
        "time": f"{duration(seconds)}, or {types.flops(case) / seconds / 1e9:.1f} GFLOP/s",
        "bytes moved": f"{_size(plan['predicted_bytes'])} through L2, where A, B and C"
        f" take {_size(types.bytes_moved(case))}",
        "rates": rates,
    }
    return "\n\n".join(
        [
            section(f"{case} in {dtype}", decisions),
            section("Roofline model", prediction),
            section("With other layers", _other_layers(case, dtype, machine, plan)),
        ]
    )


def _size(count: float) -> str:
    return f"{count / 1e9:.4g} GB" if count >= 1e9 else f"{count / 1e6:.4g} MB"


def _why_layers(plan: Mapping[str, Any]) -> str:
    nodes = f", aligned with {plan['nodes']} NUMA nodes" if plan["nodes"] else ""
    if plan["source"] == "nearest":
        return "as tuned for {}x{}x{}, the nearest shape in the table".format(*plan["neighbor"])
    if plan["source"] == "exhaustive":
        return "the fastest of those measured for this shape"
    return f"more would not clearly lower the predicted time{nodes}"


def _other_layers(
    case: Case, dtype: DType, machine: str | None, chosen: Mapping[str, Any]
) -> dict[str, str]:
    rows = {}
    for layers in sorted({1, 2, 4, 8, chosen["k_layers"]}):
        with sb.config(k_layers=layers):
            plan = _core.plan(case.m, case.n, case.k, dtype, dtype, machine)
        passes = plan["passes"]
        rows[str(plan["k_layers"])] = (
            f"{duration(plan['predicted_seconds'])}, {_size(plan['predicted_bytes'])}"
            + (f", in {passes} passes to stay within the scratch limit" if passes > 1 else "")
        )
    return rows


def _problems_to_simulate(arguments: argparse.Namespace, case: Case) -> list[Problem]:
    if not (arguments.simulate or arguments.l2):
        return []
    l2 = arguments.l2 * 1024 if arguments.l2 else sb.info()["caches"]["l2"]
    counts = (arguments.threads,) if arguments.threads else SIMULATED_THREADS
    return [Problem(case.m, case.n, case.k, arguments.dtype, count, l2) for count in counts]


def _require_feasible(arguments: argparse.Namespace, case: Case, problems: list[Problem]) -> None:
    dtype = arguments.dtype
    if arguments.machine and (problems or arguments.ablate or arguments.plot):
        raise UsageError("--plot, --simulate and --ablate are for this machine, not --machine")
    if arguments.json and (problems or arguments.ablate):
        raise UsageError("--json prints the plan alone, without --simulate or --ablate")
    if (problems or arguments.ablate) and kind_of(dtype) is not Kind.FLOAT:
        raise UsageError("--simulate and --ablate take real floating types")
    if arguments.ablate:
        limits.require_memory(Types(dtype, dtype, dtype).bytes_moved(case), f"{case} in {dtype}")
    if arguments.plot:
        _require_few_tiles(case, dtype)
        require_plottable(arguments.plot)
    for problem in problems:
        with sb.config(threads=problem.threads):
            _require_few_tiles(case, dtype)
        schedule = problem.schedule()
        calls = len(schedule["tiles"]) * schedule["k_block_factor"]
        limits.require_at_most(calls, limits.SIMULATED_CALLS, "kernel calls to simulate")


def _require_few_tiles(case: Case, dtype: DType) -> None:
    """A schedule holds every tile of every layer in memory."""
    plan = _core.plan(case.m, case.n, case.k, dtype, dtype)
    rows, cols = (case.n, case.m) if plan["transposed"] else (case.m, case.n)
    tiles = ceil(rows / plan["tile"][0]) * ceil(cols / plan["tile"][1]) * plan["k_layers"]
    limits.require_at_most(tiles, limits.SCHEDULED_TILES, "tiles to draw or simulate")


def _plot(case: Case, dtype: DType, path: Path) -> None:
    from ..model.picture import draw

    schedule = _core.schedule(case.m, case.n, case.k, dtype, 0)
    title = f"{case} in {dtype} on {schedule['threads']} threads ({schedule['kernel']})"
    types = Types(dtype, dtype, dtype)
    draw(schedule, types.flops(case), types.bytes_moved(case), title).savefig(path)


def _simulation(problems: list[Problem]) -> str:
    rows = {}
    with progress_bar("simulating", len(problems), "row") as progress:
        for problem in problems:
            moved, plan = compare(problem), problem.schedule()
            rows["threads"] = "".join(f"{name:>12}" for name in ("layers", "K blocks", *moved))
            figures = plan["k_layers"], plan["k_block_factor"], *(x / 1e6 for x in moved.values())
            rows[str(problem.threads)] = "".join(f"{figure:12.0f}" for figure in figures)
            progress.update()
    kib = problems[0].l2 // 1024
    return section(f"Simulation, not measurement: MB moved with {kib} KiB of L2 a core", rows)


def _ablation(case: Case, dtype: DType) -> str:
    from ..model.ablation import ablate

    settings = Settings(sb.info()["threads"], rounds=ABLATION_ROUNDS)
    timings = ablate(Case(case.m, case.n, case.k), dtype, settings)
    rows = {x.name: f"{duration(x.median)}, {timings[0].ratio_to(x):.2f}x" for x in timings}
    return section("Measured time", rows)
