"""Time and check matrix products beside NumPy, SciPy, PyTorch, ONNX Runtime and oneDNN."""

import argparse
import json
import sys
from collections.abc import Iterable
from dataclasses import replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import sfc_blas as sb

from .. import limits
from ..arguments import UsageError, comma_separated, explained, one_of, whole_number
from ..bench import report
from ..bench.calls_suite import CallsSuite
from ..bench.contenders import (
    ONEDNN,
    ONNX_PACKAGES,
    ONNX_RUNTIME,
    PACKING_PEERS,
    PEERS,
    onednn_problem,
)
from ..bench.crowded import CrowdedSuite
from ..bench.harness import Settings, Suite
from ..bench.libraries_suite import LibrariesSuite
from ..bench.linalg_suite import Level3Suite, LinalgSuite
from ..bench.operands import Types
from ..bench.product_suite import ProductSuite
from ..bench.quantized_suite import QuantizedSuite
from ..bench.random_suite import RandomSuite
from ..bench.spectral_suite import SpectralSuite
from ..bench.suites import SEEDED_SUITES, SUITES, Case
from ..outputs import conclude, require_plottable, require_writable
from ..restart import without_openblas_overrides
from . import bench_llm
from .applications import Findings, add_rounds, add_threads, time_suites

T = TypeVar("T")

APPLICATIONS = ("apps", "llm", "dask")
STDOUT = Path("-")
# These suites choose their own cases, and run alone.
LONE_SUITES: dict[str, type[Suite[Any]]] = {
    suite.name: suite
    for suite in (
        RandomSuite,
        LinalgSuite,
        Level3Suite,
        SpectralSuite,
        CallsSuite,
        LibrariesSuite,
        QuantizedSuite,
        CrowdedSuite,
    )
}
# They refuse these options, except for those that they name.
OPTIONS = (
    *("kernel", "cold", "prepacked", "strassen", "full_range", "plot"),
    *("dtype", "peers", "threads", "scaling"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "`bench apps`, `bench llm` and `bench dask` time whole applications."
    parser.add_argument(
        "shapes", type=explained(_shape), nargs="*", metavar="SHAPE", help="as for --shape"
    )
    parser.add_argument(
        "--shape",
        type=explained(_shape),
        nargs="+",
        action="extend",
        default=[],
        help="MxNxK, M,N,K or one size; BxMxNxK is a stack; :NT, :TN or :TT transposes operands",
    )
    peers = [*PEERS, *PACKING_PEERS]
    lists = {
        "--suite": (
            _suite,
            f"any of {', '.join(SUITES)}; or one of {', '.join(LONE_SUITES)} alone",
        ),
        "--dtype": (Types.parse, "such as f32 (the default), bf16, int8, bf16:f32 or f32@bf16"),
        "--peers": (one_of([*peers, "none"]), f"{', '.join(peers)} or none (default: all found)"),
        "--kernel": (str, "kernels of ours to compare (default: the one sfc_blas chooses)"),
    }
    for option, (parse, text) in lists.items():
        parser.add_argument(
            option, type=comma_separated(parse), nargs="+", action="extend", default=[], help=text
        )
    parser.add_argument(
        "--seed", type=whole_number(limits.SEED, least=0), help="of a seeded suite (default: 0)"
    )
    add_threads(parser)
    add_rounds(parser, 5)
    flags = {
        "--scaling": "repeat it all on half the threads, a quarter, and so on down to one",
        "--cold": "keep the operands out of the caches",
        "--prepacked": "also time sfc_blas with the right operand packed beforehand",
        "--strassen": "also time sfc_blas with Strassen's algorithm",
        "--full-range": "fill integer operands with any value of their type",
    }
    for option, text in flags.items():
        parser.add_argument(option, action="store_true", help=text)
    parser.add_argument(
        "--json",
        type=Path,
        nargs="?",
        const=STDOUT,
        metavar="FILE",
        help="save every figure; without FILE, print them and send the tables to stderr",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw throughput by arithmetic intensity"
    )


@without_openblas_overrides
def run(arguments: argparse.Namespace) -> int:
    if file := None if arguments.json == STDOUT else arguments.json:
        require_writable(file)
    tables = sys.stderr if arguments.json == STDOUT else sys.stdout
    names = _flattened(arguments.suite)
    lone = next((LONE_SUITES[x] for x in names if x in LONE_SUITES), None)
    seeded = [*(x for x, suite in LONE_SUITES.items() if "seed" in suite.options), *SEEDED_SUITES]
    if arguments.seed is not None and set(names).isdisjoint(seeded):
        raise UsageError(f"--seed goes with --suite {', '.join(seeded[:-1])} or {seeded[-1]}")
    if arguments.scaling and arguments.plot:
        raise UsageError("--plot draws one number of threads, so it does not go with --scaling")
    if lone:
        _require_alone(lone, arguments)

    def time_all(settings: Settings) -> Findings:
        suites = [_lone_suite(lone, settings)] if lone else _product_suites(arguments, settings)
        return time_suites(suites, settings, tables=tables)

    settings = _settings(arguments, lone)
    runs, document, faults = time_all(settings)
    while arguments.scaling and settings.threads > 1:
        settings = replace(settings, threads=settings.threads // 2)
        print(file=tables)
        fewer = time_all(settings)
        document.setdefault("scaling", []).append(fewer.document)
        faults += fewer.faults
    if arguments.plot:
        from ..bench.plot import draw

        draw(runs, report.heading(document)).savefig(arguments.plot)
    if arguments.json == STDOUT:
        print(json.dumps(document, indent=2))
    return conclude(file, document, faults)


def _settings(arguments: argparse.Namespace, lone: type[Suite[Any]] | None) -> Settings:
    return Settings(
        threads=arguments.threads or sb.info()["threads"],
        peers=lone.peers if lone and "peers" not in lone.options else _peers(arguments),
        kernels=_flattened(arguments.kernel),
        dtypes=tuple(map(str, _flattened(arguments.dtype))),
        rounds=arguments.rounds,
        seed=arguments.seed or 0,
        cold=arguments.cold,
        prepacked=arguments.prepacked,
        full_range=arguments.full_range,
        strassen=arguments.strassen,
    )


def _require_alone(suite: type[Suite[Any]], arguments: argparse.Namespace) -> None:
    if arguments.shapes or arguments.shape or len(_flattened(arguments.suite)) > 1:
        raise UsageError(f"the {suite.name} suite runs alone, without other suites or shapes")
    for name in OPTIONS:
        if getattr(arguments, name) and name not in suite.options:
            raise UsageError(f"--{name.replace('_', '-')} does not apply to the {suite.name} suite")
    if ONEDNN in _flattened(arguments.peers):
        raise UsageError(f"the peer {ONEDNN} does not apply to the {suite.name} suite")


def _lone_suite(kind: type[Suite[Any]], settings: Settings) -> Suite[Any]:
    try:
        suite = kind(settings)
    except ValueError as error:
        raise UsageError(str(error)) from None
    limits.require_memory(suite.bytes_needed, f"the {suite.name} suite")
    return suite


def _product_suites(arguments: argparse.Namespace, settings: Settings) -> list[Suite[Any]]:
    named = {name: SUITES[name] for name in _flattened(arguments.suite)}
    named |= {name: draw(settings.seed) for name, draw in SEEDED_SUITES.items() if name in named}
    if shapes := (*arguments.shapes, *arguments.shape):
        named["shapes"] = shapes
    named = named or {"default": SUITES["default"]}
    all_types = _flattened(arguments.dtype) or (Types.parse("float32"),)
    count = sum(map(len, named.values())) * len(all_types)
    limits.require_at_most(count, limits.BENCHED_PRODUCTS, "products to time")
    for cases, types in product(named.values(), all_types):
        largest = max(cases, key=types.bytes_moved)
        limits.require_memory(types.bytes_moved(largest), f"{largest} in {types}")
    _require_kernels(settings.kernels, all_types)
    if arguments.plot:
        limits.require_at_most(len(named) * len(all_types), limits.PLOTTED_TABLES, "tables to plot")
        require_plottable(arguments.plot)
    return [ProductSuite(settings, *item, types) for item in named.items() for types in all_types]


def _suite(text: str) -> str:
    if text in bench_llm.SUITES and text not in SUITES:
        raise UsageError(f"that suite times PyTorch: sfc-blas bench llm --suite {text}")
    return one_of([*SUITES, *LONE_SUITES])(text)


def _shape(text: str) -> Case:
    if text in APPLICATIONS:
        raise UsageError(f"the options of bench {text} go after {text}")
    return Case.parse(text)


def _flattened(lists: Iterable[list[T]]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(item for items in lists for item in items))


def _peers(arguments: argparse.Namespace) -> tuple[str, ...]:
    if not arguments.peers:
        names = (*PEERS, *(PACKING_PEERS if arguments.prepacked else ()))
        return tuple(name for name in names if not _obstacle(name, arguments))
    peers = tuple(name for name in _flattened(arguments.peers) if name != "none")
    for name in peers:
        if obstacle := _obstacle(name, arguments):
            raise UsageError(f"the peer {name} {obstacle}")
    return peers


def _obstacle(peer: str, arguments: argparse.Namespace) -> str | None:
    if peer == ONEDNN:
        return (problem := onednn_problem()) and f"does not load: {problem}"
    # Cold copies of the weights would each have a session, with spinning threads of its own.
    if peer == ONNX_RUNTIME and (arguments.cold or not arguments.prepacked):
        return "goes with --prepacked, and without --cold"
    packages = ONNX_PACKAGES if peer == ONNX_RUNTIME else (peer,)
    if not all(map(find_spec, packages)):
        return f"is not installed: pip install {' '.join(packages)}"
    return None


def _require_kernels(names: Iterable[str], all_types: Iterable[Types]) -> None:
    for name, types in product(names, all_types):
        try:
            with sb.config(kernel=name):
                sb.plan(1, 1, 1, types.promoted, out_dtype=types.out_dtype)
        except ValueError as error:
            raise UsageError(str(error)) from None
