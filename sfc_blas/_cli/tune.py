"""Calibrate the model and measure the best knobs for this machine."""

import argparse
import math
import os
import sys
import time
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

import sfc_blas as sb

from .. import _core
from .._bench.operands import Types
from .._bench.suites import Case
from .._tune import evaluate, shapes
from .._tune.jobs import Job
from .._tune.shape_file import Row, read_shapes
from .arguments import UsageError, comma_separated, explained, positive_integer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        type=Path,
        nargs="*",
        metavar="FILE",
        help="shapes as CSV, or a log written under SFC_BLAS_VERBOSE (default: a grid)",
    )
    parser.add_argument(
        "--shape",
        type=explained(Case.parse),
        action="append",
        default=[],
        help="MxNxK, with :NT, :TN or :TT for transposed operands; may be repeated",
    )
    parser.add_argument(
        "--dtype",
        type=comma_separated(Types.parse),
        action="extend",
        help="for shapes that name none, such as f32 (the default) or f64,bf16",
    )
    parser.add_argument("--threads", type=positive_integer, help="default: the engine's limit")
    parser.add_argument("--kernel", help="default: the one sfc_blas chooses")
    parser.add_argument(
        "--budget",
        type=explained(_positive_number),
        default=600.0,
        metavar="SECONDS",
        help="stop tuning after this long; the next run resumes (default: 600)",
    )
    parser.add_argument(
        "--max-gflop",
        type=explained(_positive_number),
        default=10.0,
        metavar="GFLOP",
        help="the largest product of the grid and of --evaluate (default: 10)",
    )
    parser.add_argument("--again", action="store_true", help="measure anew what the table holds")
    parser.add_argument("--calibrate-only", action="store_true", help="tune no shapes")
    parser.add_argument(
        "--evaluate",
        type=positive_integer,
        nargs="?",
        const=100,
        metavar="COUNT",
        help="then compare the three modes on COUNT random shapes (default: 100)",
    )


def run(arguments: argparse.Namespace) -> int:
    deadline = time.monotonic() + arguments.budget
    all_types = list(dict.fromkeys(arguments.dtype or [Types.parse("float32")]))
    path, problem = _core.table_status()
    try:
        if problem:
            raise RuntimeError(
                f"cannot use the tuning table {path}: {problem}. It is left as it is;"
                " move it away, or name another file in SFC_BLAS_TUNING_FILE"
            )
        _core.forget_table()
        threads = arguments.threads or sb.info()["threads"]
        with sb.config(threads=threads, kernel=arguments.kernel):
            jobs = _jobs(arguments, all_types)
            trials = [_trials(arguments, types, jobs) for types in all_types if arguments.evaluate]
            print(f"{sb.info()['cpu']['name']}, {threads} threads, table {path}", flush=True)
            _calibrate([*jobs, *(job for some in trials for job in some)], arguments, deadline)
            if not arguments.calibrate_only:
                _tune(jobs, arguments.again, deadline)
            for some in trials:
                outcomes = [evaluate.compare(job) for job in _with_progress(some, "evaluating")]
                print(f"\n{some[0].types} on {outcomes[0].plans['model'].kernel}")
                print(evaluate.report(outcomes))
    except ValueError as error:
        raise UsageError(str(error)) from None
    except RuntimeError as error:
        print(f"sfc-blas: {error}", file=sys.stderr)
        return 1
    return 0


def _positive_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not number > 0:
        raise ValueError(f"{text!r} is not a number above 0")
    return number


def _jobs(arguments: argparse.Namespace, all_types: list[Types]) -> list[Job]:
    rows = [Row(case, None) for case in arguments.shape]
    for path in arguments.files:
        try:
            rows += read_shapes(path)
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
    rows = rows or [Row(case, None) for case in shapes.grid(arguments.max_gflop)]
    if not rows:
        raise ValueError(f"no shape of the grid is as small as {arguments.max_gflop:g} GFLOP")
    jobs = [Job(case, types) for case, named in rows for types in ([named] if named else all_types)]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for job in jobs:
        if job.case.batch:
            raise ValueError(f"{job.case} is a stack; give the shape of one of its products")
        if job.types.bytes_moved(job.case) > memory:
            raise ValueError(f"{job} does not fit in {memory / 2**30:.0f} GiB of memory")
    return list(dict.fromkeys(jobs))


def _trials(arguments: argparse.Namespace, types: Types, jobs: list[Job]) -> list[Job]:
    """Random products that this run does not tune, and that no earlier one did."""
    if types.a != types.b:
        raise ValueError(f"--evaluate needs operands of one dtype, not {types}")
    cases = shapes.random_shapes(arguments.max_gflop)
    trials = (Job(case, types) for case in cases)
    untuned = (job for job in trials if job not in jobs and not job.state().tuned)
    return list(islice(untuned, arguments.evaluate))


def _calibrate(jobs: list[Job], arguments: argparse.Namespace, deadline: float) -> None:
    states = {job: job.state() for job in jobs}
    by_kernel = {s.kernel: job for job, s in states.items() if arguments.again or not s.calibrated}
    for kernel, job in by_kernel.items():
        job.calibrate()
        print(f"calibrated {kernel}", flush=True)
        if time.monotonic() > deadline:
            return


def _tune(jobs: list[Job], again: bool, deadline: float) -> None:
    worthy = [job for job in jobs if job.state().worth_tuning]
    waiting = [job for job in worthy if again or not job.state().tuned]
    gains = []
    try:
        for job in _with_progress(waiting, "tuning"):
            if (seconds := deadline - time.monotonic()) <= 0:
                break
            gains.append(job.tune(seconds))
    except TimeoutError:
        pass
    finally:  # After Ctrl-C too: each shape was saved as soon as it was measured.
        print(
            f"shapes tuned: {len(gains)} (faster than the model: {sum(gains)}),"
            f" already in the table: {len(worthy) - len(waiting)},"
            f" too small to tune: {len(jobs) - len(worthy)}"
        )
        if left := len(waiting) - len(gains):
            print(f"shapes left: {left}; run the command once more, without --again, to resume")


def _with_progress(jobs: Sequence[Job], title: str) -> Iterable[Job]:
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() else 10
    with tqdm(jobs, desc=title, unit="shape", leave=False, mininterval=interval) as progress:
        for job in progress:
            progress.set_postfix_str(str(job), refresh=False)
            yield job
