"""The one way in which everything is timed: `bench`, `tune`, asv and the manual's figures.

A `Suite` lists its cases. For each case it builds the operands and names the contenders. A
`Contender` says what one turn measures, under which settings, and how to check the output.
`measure` does the rest:

    for each case:
        round 1:   ours   peer   other peer
        round 2:   other peer   peer   ours
        ...
    for each case that we lost: the same again, over more rounds

Before each turn, it waits until no thread of the last one spins. After each turn, it checks the
output. Every other round runs backwards, and a ratio is the median of those within each round, so
a machine that drifts affects all contenders alike.

A shared machine also has slow spells that outlast all rounds of a case. That is why the losers are
timed again at the very end, and why the new figure replaces the first. So a case is only a
description: its operands live while it is timed, and are built again if it loses.

The outcome is a `Run` of `Result`s for each suite, which report.py turns into a table and JSON.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, Generic, TypeVar

import sfc_blas as sb

from ..progress import progress_bar
from . import stopwatch
from .load import LoadMeter
from .results import FALLBACK, LOSS, Result, Role, Summary, Timing, summarise
from .stopwatch import Turn

C = TypeVar("C")

OURS, STOCK = "sfc_blas", "stock"
# A loser is timed again over this many times as many rounds.
MORE_ROUNDS = 2


@dataclass(frozen=True)
class Settings:
    """What the user asked for. Each suite reads the fields that apply to it."""

    threads: int
    peers: tuple[str, ...] = ()
    kernels: tuple[str, ...] = ()
    dtypes: tuple[str, ...] = ()
    rounds: int = 5
    seed: int = 0
    cold: bool = False
    prepacked: bool = False
    full_range: bool = False
    strassen: bool = False


@dataclass
class Contender:
    """One way to do one case, bound to its operands."""

    name: str
    role: Role
    turn: Turn | None  # None if the library has no routine for the case.
    # The error of a turn's output. A check that knows only right and wrong gives True for wrong.
    error: Callable[[Any], float] = lambda _: 0.0
    context: Callable[[], AbstractContextManager[object]] = nullcontext
    flops: float = 1  # Where it is given, the table shows GFLOP/s in place of times.
    # The contenders that it has to beat. By default, ours have to beat every peer.
    rivals: Sequence[str] | None = None
    # A turn that measures more than time appends its other figures here.
    readings: dict[str, list[float]] = field(default_factory=dict)


class Suite(ABC, Generic[C]):
    """A subclass gives `name`, `cases` and `contenders`. All the rest has a default."""

    name: str
    cases: Sequence[C]  # `str` gives the label of each.
    tolerance = 0.0  # The largest error of a right result.
    complaint = "wrong result for {case}, from {contender}"
    counts_wrong_peers = True
    # Where a pause before each turn would take too long, a contender does several cases after one.
    cases_in_a_pass = 1
    pauses = True  # Contenders that all run on the engine's threads need none.
    starts_processes = False  # Their work would be mistaken for that of a busy machine.
    most_rows: int | None = None  # With more cases than this, the table shows the worst.
    averages: tuple[str, ...] = ("geometric_mean",)  # The fields of `Summary` that it prints.
    # For `sfc-blas bench`: the options that apply, the peers unless `--peers` is among them, and
    # the memory that must be free.
    options: tuple[str, ...] = ("threads", "scaling")
    peers: tuple[str, ...] = ()
    bytes_needed = 0

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.title = self.name
        self.facts: dict[str, Any] = {}  # What else the suite finds out, for the JSON.

    @abstractmethod
    def contenders(self, case: C) -> Iterable[Contender]:
        """Build the operands, and name who works on them. Ours come before the peers."""

    def prepared(self) -> AbstractContextManager[object]:
        """Hold what all cases share, such as models or processes, while any of them is timed."""
        return nullcontext()

    def is_spared(self, result: Result, timing: Timing) -> bool:
        """Tell, before each turn of a peer, whether it is too slow to get any more."""
        return False

    def accepts(self, timing: Timing) -> bool:
        return timing.error <= self.tolerance

    def groups(self, case: C) -> Sequence[str]:
        """Name the lines of the summary in which the case counts."""
        return ("all",)

    def columns(self, result: Result) -> dict[str, str]:
        """Return the cells that the suite adds to a row of the table."""
        return {}

    def notes(self, run: "Run") -> Iterable[str]:
        """Return the lines that the suite adds under the table."""
        return ()

    def faults(self, results: Sequence[Result]) -> Iterator[str]:
        """Name what fails the run. A peer's wrong result is only marked."""
        for result in results:
            for timing in result.faulty:
                yield self.complaint.format(case=result.case, contender=timing.name)


@dataclass
class Run:
    """All that was measured for one suite."""

    suite: Suite[Any]
    results: list[Result] = field(default_factory=list)
    free_cpus: float | None = None  # What other processes left to the run, where that is known.

    @property
    def faults(self) -> list[str]:
        return list(self.suite.faults(self.results))

    def groups(self) -> dict[str, list[Result]]:
        """Return the results by group. Those that the cases name first come first."""
        groups: dict[str, list[Result]] = {}
        for names in zip_longest(*(self.suite.groups(each.case) for each in self.results)):
            for name, result in zip(names, self.results, strict=True):
                if name:
                    groups.setdefault(name, []).append(result)
        return groups

    def summaries(self, name: str, other: str | None = None) -> dict[str, Summary]:
        """Sum up, by group, one contender's speed over another's or else its fastest rival's."""
        summaries = {group: summarise(some, name, other) for group, some in self.groups().items()}
        return {group: summary for group, summary in summaries.items() if summary}


def measure(suites: Iterable[Suite[Any]], *, progress: bool = False) -> Iterator[Run]:
    """Yield each suite's run, in order, as soon as it is final. The caller limits the threads."""
    waiting: list[Run] = []
    for suite in suites:
        run = Run(suite, *_time_cases(suite, suite.cases, suite.settings.rounds, progress))
        if waiting or any(map(_has_lost, run.results)):
            waiting.append(run)
        else:
            yield run
    for run in waiting:
        _time_losers_again(run, progress)
        yield run


def _has_lost(result: Result) -> bool:
    """A wrong result is not timed again, since a right one must not hide it."""
    speeds = filter(None, map(result.speed, result.timed))
    return not result.faulty and min(speeds, default=LOSS) < LOSS


def _time_losers_again(run: Run, progress: bool) -> None:
    losers = {index: each.case for index, each in enumerate(run.results) if _has_lost(each)}
    if not losers:
        return
    rounds = MORE_ROUNDS * run.suite.settings.rounds
    results, free_cpus = _time_cases(run.suite, list(losers.values()), rounds, progress)
    for index, result in zip(losers, results, strict=True):
        result.timed_again = True
        run.results[index] = result
    run.free_cpus = min((x for x in (run.free_cpus, free_cpus) if x is not None), default=None)


def _time_cases(
    suite: Suite[C], cases: Sequence[C], rounds: int, progress: bool
) -> tuple[list[Result], float | None]:
    """Return the results, and the CPUs that were free meanwhile."""
    results = [Result(case, counts_wrong_peers=suite.counts_wrong_peers) for case in cases]
    bar = progress_bar(suite.name, len(cases) * rounds, "round", disable=not progress)
    with bar, suite.prepared():
        load = LoadMeter()
        for start in range(0, len(cases), suite.cases_in_a_pass):
            bar.set_postfix_str(str(cases[start]), refresh=False)
            _take_turns(suite, results[start : start + suite.cases_in_a_pass], rounds, bar.update)
        return results, None if suite.starts_processes else load.free_cpus()


def _take_turns(
    suite: Suite[Any], results: Sequence[Result], rounds: int, advance: Callable[[int], object]
) -> None:
    """Fill in the results of the cases of one pass, whose operands live as long as this call."""
    passes: dict[str, list[tuple[Result, Contender]]] = {}
    for result in results:
        contenders = list(suite.contenders(result.case))
        for contender in contenders:
            result.timings[contender.name] = _blank_timing(contender, contenders)
            passes.setdefault(contender.name, []).append((result, contender))
    for index in range(rounds):
        for name in reversed(passes) if index % 2 else passes:
            due = [(result, each) for result, each in passes[name] if _is_due(suite, result, name)]
            if due and suite.pauses:
                stopwatch.wait_until_quiet()
            for result, contender in due:
                _take_turn(contender, result.timings[name])
                result.timings[name].wrong |= not suite.accepts(result.timings[name])
        advance(len(results))


def _blank_timing(contender: Contender, everyone: Sequence[Contender]) -> Timing:
    rivals = contender.rivals
    if rivals is None:
        rivals = [x.name for x in everyone if x.role == "peer" and contender.role == "ours"]
    timing = Timing(contender.name, contender.role, contender.flops, rivals, contender.readings)
    timing.status = "timed" if contender.turn else "unsupported"
    return timing


def _is_due(suite: Suite[Any], result: Result, name: str) -> bool:
    timing = result.timings[name]
    if timing.status == "timed" and timing.role == "peer" and suite.is_spared(result, timing):
        timing.status = "dropped" if timing.seconds else "skipped"
    return timing.status == "timed"


def _take_turn(contender: Contender, timing: Timing) -> None:
    assert contender.turn
    with contender.context():
        before = sb.stats()
        seconds, output = contender.turn()
        after = sb.stats()
    timing.seconds.append(seconds)
    # The check runs outside the context, or under install() it would be the engine's work too.
    timing.errors.append(float(contender.error(output)))
    timing.calls += after["calls"] - before["calls"]
    timing.fallbacks += after["fallbacks"] - before["fallbacks"]
    for key, seen in ("kernels", timing.kernels), ("paths", timing.paths):
        seen.update(name for name, count in after[key].items() if count > before[key].get(name, 0))
    if timing.fallbacks:
        timing.kernels.add(FALLBACK)
