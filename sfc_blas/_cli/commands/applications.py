"""The options and the output that the commands which time things share."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import distributions
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from .. import limits
from ..arguments import UsageError, whole_number
from ..bench import released, report
from ..bench.contenders import limited_threads
from ..bench.harness import Run, Settings, Suite, measure
from ..outputs import require_writable


class Findings(NamedTuple):
    runs: list[Run]
    document: dict[str, Any]  # every figure, for the JSON file
    faults: list[str]


def add_rounds(parser: argparse.ArgumentParser, default: int) -> None:
    text = f"turns for each contender (default: {default})"
    parser.add_argument("--rounds", type=whole_number(limits.ROUNDS), default=default, help=text)


def add_threads(parser: argparse.ArgumentParser, text: str = "for every library") -> None:
    parser.add_argument("--threads", type=whole_number(limits.RUNNING_THREADS), help=text)


def add_common_arguments(parser: argparse.ArgumentParser, rounds: int = 3) -> None:
    add_rounds(parser, rounds)
    parser.add_argument("--json", type=Path, metavar="FILE", help="save every figure")


def is_installed(package: str) -> bool:
    return any(distributions(name=package))


def require(packages: Sequence[str], json_file: Path | None) -> None:
    for package in packages:
        if not is_installed(package):
            raise UsageError(f"{package} is not installed: pip install {package}")
    if json_file:
        require_writable(json_file)


def time_suites(
    suites: Iterable[Suite[Any]],
    settings: Settings,
    packages: Sequence[str] = (),
    tables: TextIO | None = None,
) -> Findings:
    """Print the conditions, with the versions of `packages`, and then each suite's table."""
    tables, runs = tables or sys.stdout, []
    with limited_threads(settings.threads, settings.peers):
        document = report.conditions(settings, ["numpy", *settings.peers, *packages])
        print(report.heading(document), file=tables, flush=True)
        for run in measure(suites, progress=True):
            print(f"\n{report.table(run)}", file=tables, flush=True)
            released.add_keys(document, run)
            runs.append(run)
    document["suites"] = [report.figures(run) for run in runs]
    return Findings(runs, document, [fault for run in runs for fault in run.faults])
