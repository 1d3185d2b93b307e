"""Time and check matrix products beside NumPy, SciPy, PyTorch and ONNX Runtime."""

import argparse
import json
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, TextIO, TypeVar

import sfc_blas as sb

from ..._base.tables import aligned
from .. import limits
from ..arguments import UsageError, comma_separated, explained, one_of, whole_number
from ..bench import (
    linalg_report,
    linalg_suite,
    quantized_suite,
    random_report,
    random_suite,
    report,
)
from ..bench.contenders import PACKING_PEER, PACKING_PEER_NEEDS, PEERS, limited_threads
from ..bench.load import LoadMeter
from ..bench.measure import Settings, measure
from ..bench.operands import Types
from ..bench.results import Group
from ..bench.suites import SUITES, Case
from ..outputs import conclude, require_plottable, require_writable
from ..progress import progress_bar
from ..restart import without_openblas_overrides
from .applications import add_rounds, add_threads

T = TypeVar("T")
Findings = tuple[dict[str, Any], list[str]]  # Every figure, and the wrong results.

APPLICATIONS = ("apps", "llm", "dask")
STDOUT = Path("-")
# These suites choose their own problems, and run alone.
RANDOM, CROWDED, QUANTIZED = "random", "crowded", quantized_suite.QUANTIZED
SEEDED = (RANDOM, linalg_suite.LINALG, linalg_suite.LEVEL3)
NOT_FOR_THOSE = ("kernel", "cold", "prepacked", "strassen", "full_range", "plot")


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
    peers = [*PEERS, PACKING_PEER]
    lists = {
        "--suite": (
            one_of([*SUITES, *SEEDED, QUANTIZED, CROWDED]),
            f"any of {', '.join(SUITES)}; or one of {', '.join(SEEDED)}, {QUANTIZED} and"
            f" {CROWDED} alone",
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
        "--strassen": "also time sfc_blas with up to one and two levels of Strassen's algorithm",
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
    suites = _flattened(arguments.suite)
    own_ways = dict.fromkeys(SEEDED, _time_linalg) | {
        RANDOM: _time_random,
        CROWDED: _time_crowded,
        QUANTIZED: _time_quantized,
    }
    time_all = next((own_ways[suite] for suite in suites if suite in own_ways), _time_groups)
    if arguments.seed is not None and not set(SEEDED) & set(suites):
        raise UsageError("--seed goes with --suite random, linalg or level3")
    if arguments.scaling and arguments.plot:
        raise UsageError("--plot draws one number of threads, so it does not go with --scaling")
    threads = arguments.threads or sb.info()["threads"]
    document, wrong = time_all(arguments, threads, tables)
    while arguments.scaling and (threads := threads // 2):
        print(file=tables)
        fewer, also_wrong = time_all(arguments, threads, tables)
        document.setdefault("scaling", []).append(fewer)
        wrong += also_wrong
    if arguments.json == STDOUT:
        print(json.dumps(document, indent=2))
    return conclude(file, document, wrong)


def _require_alone(suite: str, arguments: argparse.Namespace, *unfit_options: str) -> None:
    if arguments.shapes or arguments.shape or len(_flattened(arguments.suite)) > 1:
        raise UsageError(f"the {suite} suite runs alone, without other suites or shapes")
    for name in NOT_FOR_THOSE + unfit_options:
        if getattr(arguments, name):
            raise UsageError(f"--{name.replace('_', '-')} does not apply to the {suite} suite")


def _announce(settings: Settings, tables: TextIO) -> dict[str, Any]:
    """Print the conditions of a run, and return them as the start of its JSON document."""
    document = report.conditions(settings)
    print(report.heading(document), file=tables, flush=True)
    return document


def _time_crowded(arguments: argparse.Namespace, threads: int, tables: TextIO) -> Findings:
    from ..bench import crowded

    _require_alone(CROWDED, arguments, "dtype", "peers", "threads", "scaling")
    document = _announce(Settings(threads, ("numpy",), rounds=arguments.rounds), tables)
    with progress_bar(CROWDED, len(crowded.WORKLOADS) * arguments.rounds, "round") as progress:
        results = crowded.measure(2 * threads, arguments.rounds, progress.update)
    rows = [
        {"workload": workload}
        | {name: f"{median(rates):.0f}" for name, rates in figures.steps_per_second.items()}
        | {"to one thread": f"{figures.speed:.2f}x"}
        for workload, figures in results.items()
    ]
    title = f"\ncrowded: the steps per second that {2 * threads} busy processes finish together"
    print(title, aligned(rows), sep="\n", file=tables)
    document[CROWDED] = {name: {"speed": x.speed, **x._asdict()} for name, x in results.items()}
    return document, [f"wrong result in {name}" for name, x in results.items() if not x.correct]


def _time_random(arguments: argparse.Namespace, threads: int, tables: TextIO) -> Findings:
    _require_alone(RANDOM, arguments, "dtype", "peers")
    seed = arguments.seed or 0
    outcomes = random_suite.draw(seed)
    for batch in random_suite.batches(outcomes):
        limits.require_memory(sum(x.types.bytes_moved(x.case) for x in batch), "the random suite")

    with limited_threads(threads, ()):
        document = _announce(Settings(threads, ("numpy",), rounds=arguments.rounds), tables)
        load = LoadMeter()
        with progress_bar(RANDOM, len(outcomes), "product") as progress:
            random_suite.measure(outcomes, arguments.rounds, progress.update)
    free_cpus = load.free_cpus()
    title = f"\nrandom, seed {seed}: the speed of a @ b under install(), over NumPy's"
    warning = report.load_warning(free_cpus, threads)
    print(title, random_report.table(outcomes), *warning, sep="\n", file=tables)
    document[RANDOM] = {"seed": seed, "free_cpus": free_cpus, **random_report.figures(outcomes)}
    return document, random_report.wrong_results(outcomes)


def _time_linalg(arguments: argparse.Namespace, threads: int, tables: TextIO) -> Findings:
    suite = next(name for name in _flattened(arguments.suite) if name in SEEDED)
    _require_alone(suite, arguments)
    seed, peers = arguments.seed or 0, _peers(arguments)
    all_types = _flattened(arguments.dtype) or (Types.parse("f64"), Types.parse("f32"))
    if unfit := [str(types) for types in all_types if not types.in_blas]:
        raise UsageError(f"the {suite} suite takes f32, f64, c64 and c128, not {unfit[0]}")
    problems = [each for types in all_types for each in linalg_suite.draw(suite, str(types), seed)]
    limits.require_memory(max(each.operand_bytes for each in problems), f"the {suite} suite")

    with limited_threads(threads, peers):
        document = _announce(Settings(threads, peers, rounds=arguments.rounds), tables)
        load = LoadMeter()
        bar = progress_bar(suite, len(problems), "problem", iterable=problems)
        outcomes = [linalg_report.measure(each, peers, arguments.rounds) for each in bar]
    free_cpus = load.free_cpus()
    title = f"\n{suite}, seed {seed}: our speed over that of the fastest peer"
    warning = report.load_warning(free_cpus, threads)
    print(title, linalg_report.table(outcomes), *warning, sep="\n", file=tables)
    document[suite] = {"seed": seed, "free_cpus": free_cpus, **linalg_report.figures(outcomes)}
    return document, linalg_report.wrong_results(outcomes)


def _time_quantized(arguments: argparse.Namespace, threads: int, tables: TextIO) -> Findings:
    _require_alone(QUANTIZED, arguments, "dtype", "peers")
    limits.require_memory(3 * quantized_suite.FAR_BYTES, f"the {QUANTIZED} suite")
    has_peer = all(map(find_spec, ("onnx", "onnxruntime")))
    outcomes = quantized_suite.problems()
    with limited_threads(threads, ()):
        document = _announce(Settings(threads, (), rounds=arguments.rounds), tables)
        for each in progress_bar(QUANTIZED, len(outcomes), "product", iterable=outcomes):
            quantized_suite.measure(each, has_peer, threads, arguments.rounds)
    hint = [] if has_peer else ["To compare with MatMulNBits: pip install onnx onnxruntime"]
    print("", quantized_suite.table(outcomes), *hint, sep="\n", file=tables)
    document[QUANTIZED] = quantized_suite.figures(outcomes)
    return document, quantized_suite.wrong_results(outcomes)


def _time_groups(arguments: argparse.Namespace, threads: int, tables: TextIO) -> Findings:
    groups = _groups(arguments)
    settings = Settings(
        threads=threads,
        peers=_peers(arguments),
        kernels=_kernels(_flattened(arguments.kernel), [group.types for group in groups]),
        rounds=arguments.rounds,
        cold=arguments.cold,
        prepacked=arguments.prepacked,
        full_range=arguments.full_range,
        strassen=arguments.strassen,
    )
    if arguments.plot:
        limits.require_at_most(len(groups), limits.PLOTTED_TABLES, "tables to plot")
        require_plottable(arguments.plot)

    with limited_threads(settings.threads, settings.peers):
        document = report.conditions(settings)
        heading = report.heading(document)
        print(heading, file=tables, flush=True)
        for group in groups:
            _measure_with_progress(group, settings)
            print(f"\n{report.table(group, settings.threads)}", file=tables, flush=True)

    document["groups"] = [report.figures(group) for group in groups]
    if arguments.plot:
        from ..bench.plot import draw

        draw(groups, heading).savefig(arguments.plot)
    return document, [message for group in groups for message in report.wrong_results(group)]


def _shape(text: str) -> Case:
    if text in APPLICATIONS:
        raise UsageError(f"the options of bench {text} go after {text}")
    return Case.parse(text)


def _measure_with_progress(group: Group, settings: Settings) -> None:
    load = LoadMeter()
    with progress_bar(group.title, len(group.cases) * settings.rounds, "round") as progress:
        for case in group.cases:
            progress.set_postfix_str(str(case), refresh=False)
            group.results.append(measure(case, group.types, settings, progress.update))
    group.free_cpus = load.free_cpus()


def _flattened(lists: Iterable[list[T]]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(item for items in lists for item in items))


def _groups(arguments: argparse.Namespace) -> list[Group]:
    suites = {name: SUITES[name] for name in _flattened(arguments.suite)}
    if shapes := (*arguments.shapes, *arguments.shape):
        suites["shapes"] = shapes
    groups = [
        Group(name, types, cases)
        for name, cases in (suites or {"default": SUITES["default"]}).items()
        for types in _flattened(arguments.dtype) or [Types.parse("float32")]
    ]
    products = sum(len(group.cases) for group in groups)
    limits.require_at_most(products, limits.BENCHED_PRODUCTS, "products to time")
    for group in groups:
        largest = max(group.cases, key=group.types.bytes_moved)
        limits.require_memory(group.types.bytes_moved(largest), f"{largest} in {group.types}")
    return groups


def _peers(arguments: argparse.Namespace) -> tuple[str, ...]:
    needs: dict[str, tuple[str, ...]] = {name: (name,) for name in PEERS}
    # Cold copies of the weights would each have a session, with spinning threads of its own.
    if arguments.prepacked and not arguments.cold:
        needs[PACKING_PEER] = PACKING_PEER_NEEDS
    if not arguments.peers:
        return tuple(name for name, packages in needs.items() if all(map(find_spec, packages)))
    peers = tuple(name for name in _flattened(arguments.peers) if name != "none")
    for name in peers:
        if name not in needs:
            raise UsageError(f"the peer {name} goes with --prepacked, and without --cold")
        if not all(map(find_spec, needs[name])):
            raise UsageError(
                f"the peer {name} is not installed: pip install {' '.join(needs[name])}"
            )
    return peers


def _kernels(names: tuple[str, ...], all_types: list[Types]) -> tuple[str, ...]:
    for name, types in product(names, all_types):
        try:
            with sb.config(kernel=name):
                sb.plan(1, 1, 1, types.promoted, out_dtype=types.out_dtype)
        except ValueError as error:
            raise UsageError(str(error)) from None
    return names
