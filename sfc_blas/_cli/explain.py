"""Say which kernel and knobs a product would run with, and why."""

import argparse
from collections.abc import Mapping
from importlib.util import find_spec
from operator import truediv
from pathlib import Path
from statistics import median
from typing import Any

import sfc_blas as sb

from .. import _core
from .._bench.suites import Case
from .._dtypes import DType, Kind, as_dtype, kind_of
from .arguments import UsageError, explained, positive_integer, require_writable
from .info import section

# Drawing and simulating hold every tile in memory.
MOST_ELEMENTS = 2**31
SIMULATED_THREADS = (2, 8, 32, 61, 64, 96, 128)

PATHS = {
    "small": "all of it fits in cache, so one kernel call reads the operands in place",
    "dot": "C is a few vectors, so the kernel forms inner products along K",
    "wide": "C has few rows, so the large operand passes through once",
    "tall": "C has few columns, so the large operand passes through once",
    "tiled": "a grid of tiles, walked along the curve",
}
PACKINGS = {
    "none": "read in place",
    "per_thread": "packed by each thread as it goes",
    "shared": "packed once for all threads",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("shape", nargs="+", metavar="M N K", help="or 512x256x64, or one size for all three")
    add("--dtype", type=explained(as_dtype), default="float32")
    add("--threads", type=positive_integer, help="any number, whatever this machine has")
    add("--kernel", help="one of those that `sfc-blas info` does not list as unusable")
    add("--k-layers", type=positive_integer)
    add("--k-block-factor", type=positive_integer)
    add("--plot", type=Path, metavar="FILE", help="draw the curve, the patches and the roofline")
    add("--ablate", action="store_true", help="time it without the curve, layers or panels")
    add("--simulate", action="store_true", help="simulate the L2 traffic for 2 to 128 threads")
    add("--l2", type=positive_integer, metavar="KIB", help="the simulated cache of each core")


def run(arguments: argparse.Namespace) -> int:
    dtype = arguments.dtype
    knobs = "kernel", "threads", "k_layers", "k_block_factor"
    try:
        case = Case.parse(" ".join(arguments.shape))
        if case.batch or case.layout != "NN":
            raise ValueError("explain takes the three sizes of one row-major product")
        with sb.config(**{name: getattr(arguments, name) for name in knobs}):
            sb.plan(case.m, case.n, case.k, dtype)  # refuses what cannot be planned
            _check_extras(arguments, case)
            print(describe(case, dtype, forced_layers=arguments.k_layers is not None))
            if arguments.plot:
                _plot(case, dtype, arguments.plot)
            if arguments.simulate:
                print("\n" + _simulation(case, dtype, arguments.threads, arguments.l2))
            if arguments.ablate:
                print("\n" + _ablation(case, dtype))
    except ValueError as error:
        raise UsageError(str(error)) from None
    return 0


def describe(case: Case, dtype: DType, *, forced_layers: bool) -> str:
    plan = _core.plan(case.m, case.n, case.k, dtype, dtype)
    names = ("B'", "A'") if plan["transposed"] else ("A", "B")
    seconds = plan["predicted_seconds"]
    decisions = {
        "kernel": f"{plan['kernel']}, of {', '.join(sb.kernels(dtype))} (best first)",
        "path": f"{plan['path']}: {PATHS[plan['path']]}",
        "tiles": "{} x {}".format(*plan["tile"])
        + (", of C' = B' A'" if plan["transposed"] else ""),
        **{name: PACKINGS[how] for name, how in zip(names, plan["packing"], strict=True)},
        "threads": f"{plan['threads']} of {sb.info()['threads']} allowed",
        "k_layers": f"{plan['k_layers']}: {'as given' if forced_layers else _why_layers(plan)}",
        "k_block_factor": f"{plan['k_block_factor']}: panels {plan['panel_depth']} deep",
    }
    rates = "measured" if plan["calibrated"] else "estimated; `sfc-blas tune` measures them"
    prediction = {
        "time": f"{_duration(seconds)}, or {_flops(case, dtype) / seconds / 1e9:.1f} GFLOP/s",
        "bytes moved": f"{_size(plan['predicted_bytes'])} through L2, where A, B and C"
        f" take {_size(_compulsory_bytes(case, dtype))}",
        "rates": rates,
    }
    return "\n\n".join(
        [
            section(f"{case} in {dtype}", decisions),
            section("Roofline model", prediction),
            section("With other layers", _other_layers(case, dtype, plan)),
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


def _other_layers(case: Case, dtype: DType, chosen: Mapping[str, Any]) -> dict[str, str]:
    rows = {}
    for layers in sorted({1, 2, 4, 8, chosen["k_layers"]}):
        with sb.config(k_layers=layers):
            plan = _core.plan(case.m, case.n, case.k, dtype, dtype)
        rows[str(plan["k_layers"])] = (
            f"{_duration(plan['predicted_seconds'])}, {_size(plan['predicted_bytes'])}"
        )
    return rows


def _check_extras(arguments: argparse.Namespace, case: Case) -> None:
    if (arguments.plot or arguments.simulate) and case.m * case.n > MOST_ELEMENTS:
        raise UsageError(f"{case} has too many tiles to draw or simulate")
    if (arguments.simulate or arguments.ablate) and kind_of(arguments.dtype) is not Kind.FLOAT:
        raise UsageError("--simulate and --ablate take real floating types")
    if arguments.plot:
        if find_spec("matplotlib") is None:
            raise UsageError("--plot needs matplotlib, which the `plot` extra installs")
        require_writable(arguments.plot)


def _plot(case: Case, dtype: DType, path: Path) -> None:
    from .._model.picture import draw

    schedule = _core.schedule(case.m, case.n, case.k, dtype, 0)
    title = f"{case} in {dtype} on {schedule['threads']} threads ({schedule['kernel']})"
    draw(schedule, _flops(case, dtype), _compulsory_bytes(case, dtype), title).savefig(path)


def _simulation(case: Case, dtype: DType, threads: int | None, l2_kib: int | None) -> str:
    from .._model.traffic import Problem, compare

    l2 = l2_kib * 1024 if l2_kib else sb.info()["caches"]["l2"]
    rows = {}
    for count in (threads,) if threads else SIMULATED_THREADS:
        problem = Problem(case.m, case.n, case.k, dtype, count, l2)
        moved, plan = compare(problem), problem.schedule()
        rows["threads"] = "".join(f"{name:>12}" for name in ("layers", "panels", *moved))
        figures = plan["k_layers"], plan["k_block_factor"], *(x / 1e6 for x in moved.values())
        rows[str(count)] = "".join(f"{figure:12.0f}" for figure in figures)
    return section(
        f"Simulation, not measurement: MB moved with {l2 // 1024} KiB of L2 a core", rows
    )


def _ablation(case: Case, dtype: DType) -> str:
    from .._model.ablation import ablate

    times = ablate(case.m, case.n, case.k, dtype, rounds=21)
    planned = next(iter(times.values()))
    rows = {
        name: f"{_duration(median(rounds))}, {median(map(truediv, rounds, planned)):.2f}x"
        for name, rounds in times.items()
    }
    return section("Measured time", rows)


def _flops(case: Case, dtype: DType) -> int:
    return (8 if dtype.kind == "c" else 2) * case.multiply_adds


def _compulsory_bytes(case: Case, dtype: DType) -> int:
    return dtype.itemsize * (case.m * case.k + case.k * case.n + case.m * case.n)


def _duration(seconds: float) -> str:
    unit, scale = ("s", 1.0) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("us", 1e6)
    return f"{seconds * scale:.4g} {unit}"
