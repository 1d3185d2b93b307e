"""Find the fastest kernels, calibrate the model and measure the best knobs for this machine."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import sfc_blas as sb

from ... import _core
from .. import limits
from ..arguments import UsageError, comma_separated, explained, positive_number, whole_number
from ..bench.load import LoadMeter, shortage
from ..bench.operands import Types
from ..bench.suites import Case
from ..progress import progress_bar
from ..tune import evaluate, race, shapes
from ..tune.jobs import Job, State
from ..tune.rows import MOST_SHAPES, Row
from .applications import add_threads
from .tune_files import read_files


class _ValuesThenFiles(argparse.Action):
    """An option of several values, which files may follow: ``--dtype f32 f64 shapes.csv``."""

    def __init__(self, *, parse: Callable[[str], list[Any]], **options: Any) -> None:
        super().__init__(nargs="+", default=[], **options)
        self._parse = parse

    def __call__(self, _parser: Any, namespace: Any, words: Any, _option: Any = None) -> None:
        values, files = list(getattr(namespace, self.dest)), list(namespace.files)
        for index, word in enumerate(words):
            if index and os.path.exists(word):
                files.append(Path(word))
                continue
            try:
                values += self._parse(word)
            except argparse.ArgumentTypeError as error:
                nor_a_file = f"there is no file {word}, and " if index else ""
                raise argparse.ArgumentError(self, f"{nor_a_file}{error}") from None
        setattr(namespace, self.dest, values)
        namespace.files = files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        type=Path,
        nargs="*",
        action="extend",
        default=[],
        metavar="FILE",
        help="shapes as CSV, or a log written under SFC_BLAS_VERBOSE (default: a grid)",
    )
    parser.add_argument(
        "--shape",
        action=_ValuesThenFiles,
        parse=explained(lambda text: [Case.parse(text)]),
        help="MxNxK, with :NT, :TN or :TT for transposed operands",
    )
    parser.add_argument(
        "--dtype",
        action=_ValuesThenFiles,
        parse=comma_separated(Types.parse),
        help="for shapes that name none, such as f32 (the default) or f64 bf16",
    )
    add_threads(parser, "default: the engine's limit")
    parser.add_argument("--kernel", help="tune this kernel, and race none")
    parser.add_argument(
        "--budget",
        type=positive_number(limits.SECONDS),
        default=600.0,
        metavar="SECONDS",
        help="stop tuning after this long; the next run resumes (default: 600)",
    )
    parser.add_argument(
        "--max-gflop",
        type=positive_number(limits.GFLOP),
        default=10.0,
        metavar="GFLOP",
        help="the largest product of a race, of the grid and of --evaluate (default: 10)",
    )
    parser.add_argument("--again", action="store_true", help="measure anew what the table holds")
    parser.add_argument("--calibrate-only", action="store_true", help="tune no shapes")
    parser.add_argument(
        "--evaluate",
        type=whole_number(limits.EVALUATED_SHAPES),
        nargs="?",
        const=100,
        metavar="COUNT",
        help="then compare the three modes on COUNT random shapes (default: 100)",
    )


def run(arguments: argparse.Namespace) -> int:
    all_types = list(dict.fromkeys(arguments.dtype or [Types.parse("float32")]))
    path, problem = _core.table_status()
    try:
        if problem:
            raise RuntimeError(
                f"cannot use the tuning table {path}: {problem}. It is left as it is;"
                " move it away, or name another file in SFC_BLAS_TUNING_FILE"
            )
        _core.forget_table()
        machine = _core.machine()  # `info` would load ml_dtypes, and so delay the first progress
        threads = arguments.threads or machine["threads"]
        with sb.config(threads=threads, kernel=arguments.kernel):
            jobs = _jobs(arguments, all_types)
            trials = [_trials(arguments, types, jobs) for types in all_types if arguments.evaluate]
            print(f"{machine['cpu']['name']}, {threads} threads, table {path}", flush=True)
            deadline = time.monotonic() + arguments.budget
            all_jobs = [*jobs, *(job for some in trials for job in some)]
            if not arguments.kernel:
                _race(arguments, all_jobs, threads, deadline)
            _calibrate(all_jobs, arguments.again, threads, deadline)
            if not arguments.calibrate_only:
                _tune(jobs, arguments.again, threads, deadline)
            for some in trials:
                _evaluate(some, threads)
    except ValueError as error:
        raise UsageError(str(error)) from None
    except RuntimeError as error:
        print(f"sfc-blas: {error}", file=sys.stderr)
        return 1
    return 0


def _warn_if_busy(load: LoadMeter, threads: int, consequence: str) -> bool:
    if problem := shortage(load.free_cpus(), threads):
        print(f"sfc-blas: the machine is busy ({problem}); {consequence}", file=sys.stderr)
    return problem is not None


def _jobs(arguments: argparse.Namespace, all_types: list[Types]) -> list[Job]:
    rows = [*(Row(case, None) for case in arguments.shape), *read_files(arguments.files)]
    rows = rows or [Row(case, None) for case in shapes.grid(arguments.max_gflop)]
    if not rows:
        raise ValueError(f"no shape of the grid is as small as {arguments.max_gflop:g} GFLOP")
    count = sum(1 if named else len(all_types) for _, named in rows)
    limits.require_at_most(count, MOST_SHAPES, "shapes to tune")
    jobs = [Job(case, types) for case, named in rows for types in ([named] if named else all_types)]
    if stack := next((job.case for job in jobs if job.case.batch), None):
        raise ValueError(f"{stack} is a stack; give the shape of one of its products")
    largest = max(jobs, key=lambda job: job.types.bytes_moved(job.case))
    limits.require_memory(largest.types.bytes_moved(largest.case), largest)
    return list(dict.fromkeys(jobs))


def _trials(arguments: argparse.Namespace, types: Types, jobs: list[Job]) -> list[Job]:
    """Random products that this run does not tune, and that no earlier one did."""
    if types.a != types.b:
        raise ValueError(f"--evaluate needs operands of one dtype, not {types}")
    cases, taken = shapes.random_shapes(arguments.max_gflop), set(jobs)
    trials = (Job(case, types) for case in cases)
    untuned = (job for job in trials if job not in taken and not job.state().tuned)
    return list(islice(untuned, arguments.evaluate))


def _states(jobs: list[Job]) -> dict[Job, State]:
    is_quick = len(jobs) < 1000
    return {job: job.state() for job in (jobs if is_quick else _with_progress(jobs, "planning"))}


def _race(arguments: argparse.Namespace, jobs: list[Job], threads: int, deadline: float) -> None:
    names_nothing = not (arguments.dtype or arguments.shape or arguments.files)
    all_types = map(Types.parse, race.USUAL_TYPES) if names_nothing else (j.types for j in jobs)
    cases = [case for case in race.CASES if 2 * case.multiply_adds <= arguments.max_gflop * 1e9]
    for types in dict.fromkeys(all_types):
        if not cases or time.monotonic() > deadline:
            return
        job = Job(cases[0], types)
        kernels = race.entrants(job)
        if len(kernels) < 2 or (kernels == job.raced_kernels() and not arguments.again):
            continue
        load = LoadMeter()
        winner, speed = race.winner(kernels, types, cases, threads)
        if not _warn_if_busy(load, threads, f"the race for {types} is not stored"):
            job.save_race(winner, kernels)
            verdict = "stays" if winner == kernels[0] else f"wins, at {speed:.2f}x {kernels[0]}"
            print(f"raced {', '.join(kernels)} in {types}: {winner} {verdict}", flush=True)


def _calibrate(jobs: list[Job], again: bool, threads: int, deadline: float) -> None:
    states = _states(jobs)
    by_kernel = {s.kernel: job for job, s in states.items() if again or not s.calibrated}
    for kernel, job in by_kernel.items():
        load = LoadMeter()
        rates = job.measure_rates()
        # Wrong rates would mislead every later plan, so the estimates are the better choice.
        if not _warn_if_busy(load, threads, f"the rates measured for {kernel} are not stored"):
            job.save_rates(rates)
            print(f"calibrated {kernel}", flush=True)
        if time.monotonic() > deadline:
            return


def _tune(jobs: list[Job], again: bool, threads: int, deadline: float) -> None:
    worthy = {job: state for job, state in _states(jobs).items() if state.worth_tuning}
    waiting = [job for job, state in worthy.items() if again or not state.tuned]
    gains = []
    load = LoadMeter()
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
        if gains:
            _warn_if_busy(load, threads, "measure these shapes anew with --again once it is idle")


def _evaluate(trials: list[Job], threads: int) -> None:
    load = LoadMeter()
    outcomes = evaluate.compare(trials, threads)
    print(f"\n{trials[0].types} on {outcomes[0].plans['model'].kernel}")
    print(evaluate.report(outcomes))
    _warn_if_busy(load, threads, "do not rely on these figures")


def _with_progress(jobs: Sequence[Job], title: str) -> Iterable[Job]:
    with progress_bar(title, len(jobs), "shape") as progress:
        for job in jobs:
            progress.set_postfix_str(str(job), refresh=False)
            yield job
            progress.update()
