"""Timing the linalg and level3 suites, and their outcomes as JSON and as text."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from statistics import geometric_mean, median
from typing import Any

import sfc_blas as sb

from ..._base.tables import aligned
from .contenders import OURS
from .linalg_suite import Problem, call_of, error_of, operands, uses_install
from .report import duration
from .stopwatch import Stopwatch, median_speedup, take_turns

# In roundings. LAPACK's own testers allow 30 times the order of the matrix.
TOLERANCE = 50
# A peer that takes this many times as long as another in the first round gets no further turn.
HOPELESS = 2.0
# From this side on, our own product of two such matrices takes turns too, as a yardstick.
PRODUCT, LEAST_COMPARED_SIDE = "our product", 2000


@dataclass
class Outcome:
    problem: Problem
    seconds: dict[str, list[float]] = field(default_factory=dict)
    wrong: set[str] = field(default_factory=set)

    @property
    def fastest_peer(self) -> str | None:
        peers = [name for name in self.seconds if name not in (OURS, PRODUCT, *self.wrong)]
        return min(peers, key=lambda name: median(self.seconds[name]), default=None)

    @property
    def speed(self) -> float | None:
        peer = self.fastest_peer
        return median_speedup(self.seconds[OURS], self.seconds[peer]) if peer else None

    @property
    def share_of_product(self) -> float | None:
        if PRODUCT not in self.seconds:
            return None
        flops = 2 * self.problem.cols**3 * (4 if "complex" in self.problem.dtype else 1)
        return (
            median_speedup(self.seconds[OURS], self.seconds[PRODUCT]) * self.problem.flops / flops
        )

    @property
    def gflops(self) -> float:
        return self.problem.flops / median(self.seconds[OURS]) / 1e9


def measure(problem: Problem, peers: Sequence[str], rounds: int) -> Outcome:
    given = operands(problem)
    outcome = Outcome(problem)
    calls = {name: call_of(name, problem, given) for name in (OURS, *peers)}
    # A triangular solve for one side is bound by memory, and so is not compared.
    is_bound_by_memory = problem.routine == "solve_triangular" and problem.sides == 1
    if problem.rows == problem.cols >= LEAST_COMPARED_SIDE and not is_bound_by_memory:
        calls[PRODUCT] = partial(sb.matmul, given[0], given[0].copy())
    watches = {name: Stopwatch([call]) for name, call in calls.items() if call}

    def take_turn(name: str) -> Any:
        with sb.installed() if name == OURS and uses_install(problem) else nullcontext():
            seconds, result = watches[name].turn()
        outcome.seconds.setdefault(name, []).append(seconds)
        return result

    for name in take_turns(list(watches), 1):
        before = sb.stats()["calls"]
        try:
            result = take_turn(name)
        except ValueError:  # An older SciPy takes no stacks.
            if name != "scipy":
                raise
            continue
        if name == PRODUCT:
            continue
        is_ours = sb.stats()["calls"] > before
        if not error_of(problem, given, result) < TOLERANCE or (name == OURS and not is_ours):
            outcome.wrong.add(name)
    best = outcome.seconds[outcome.fastest_peer or OURS][0]
    rivals = [
        name
        for name, times in outcome.seconds.items()
        if name in (OURS, PRODUCT) or times[0] < HOPELESS * best
    ]
    for name in take_turns(rivals[::-1], rounds - 1):
        take_turn(name)
    return outcome


def figures(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    results = [
        {
            "problem": str(outcome.problem),
            "dtype": outcome.problem.dtype,
            "speed": outcome.speed,
            "gflops": outcome.gflops,
            "share_of_product": outcome.share_of_product,
            "correct": OURS not in outcome.wrong,
            "seconds": outcome.seconds,
        }
        for outcome in outcomes
    ]
    return {"summary": _summaries(outcomes), "results": results}


def table(outcomes: Sequence[Outcome]) -> str:
    rows = [
        {
            "problem": str(outcome.problem),
            "dtype": outcome.problem.dtype,
            OURS: duration(median(outcome.seconds[OURS])),
            "GFLOP/s": f"{outcome.gflops:.1f}",
            "of product": f"{outcome.share_of_product:.0%}" if outcome.share_of_product else "",
            "speed": f"{outcome.speed:.2f}x" if outcome.speed else "-",
            "fastest peer": outcome.fastest_peer or "-",
        }
        for outcome in outcomes
    ]
    summaries = [
        {
            "": name,
            "geometric mean": f"{each['geometric_mean']:.2f}x",
            "worst": f"{each['worst']:.2f}x",
        }
        for name, each in _summaries(outcomes).items()
    ]
    return "\n\n".join(
        [aligned(rows, words="fastest peer"), *([aligned(summaries)] if summaries else [])]
    )


def wrong_results(outcomes: Sequence[Outcome]) -> list[str]:
    return [
        f"wrong result for {x.problem} in {x.problem.dtype}" for x in outcomes if OURS in x.wrong
    ]


def _summaries(outcomes: Sequence[Outcome]) -> dict[str, dict[str, float]]:
    """Sum up single matrices and stacks apart: by routine, by dtype and in all."""
    keys: list[Callable[[Problem], str]] = [lambda p: p.routine, lambda p: p.dtype, lambda p: "all"]
    speeds: dict[str, list[float]] = {}
    for kind in "single", "stacks":
        for key in keys:
            for outcome in outcomes:
                if outcome.speed and bool(outcome.problem.count) == (kind == "stacks"):
                    speeds.setdefault(f"{kind}: {key(outcome.problem)}", []).append(outcome.speed)
    return {
        name: {"geometric_mean": geometric_mean(some), "worst": min(some)}
        for name, some in speeds.items()
    }
