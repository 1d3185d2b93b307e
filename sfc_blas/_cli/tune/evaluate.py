"""How near the model and the nearest tuned shape come to an exhaustive search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from statistics import fmean, median
from typing import Literal

import numpy as np

import sfc_blas as sb

from ..._base.introspect import Plan
from ..bench.harness import Contender, Settings, Suite, measure
from ..bench.operands import make_operands
from ..bench.results import Result, Timing
from ..bench.stopwatch import LOOP_SECONDS, time_calls
from .jobs import Job
from .shapes import SKINNY

Mode = Literal["model", "nearest", "exhaustive"]
MODES: tuple[Mode, ...] = ("model", "nearest", "exhaustive")
ROUNDS = 9
# The prediction is judged on products of at least 1024 cubed.
LARGE_MULTIPLY_ADDS = 2**30


class _ModeSuite(Suite[Job]):
    name, pauses = "evaluating", False

    def __init__(self, settings: Settings, jobs: Sequence[Job]) -> None:
        super().__init__(settings)
        self.cases = jobs
        self.plans: dict[Job, dict[Mode, Plan]] = {job: {} for job in jobs}

    def contenders(self, job: Job) -> Iterator[Contender]:
        """Search first. Modes that choose the same knobs run the same code, so they share turns."""
        case, types, plans = job.case, job.types, self.plans[job]
        a, b = make_operands(case, types)
        out = np.empty(case.c_shape, types.c)
        multiply = partial(sb.matmul, a, b, out=out, out_dtype=types.out_dtype)
        for mode in MODES:
            with sb.config(tuning=mode):
                multiply()
                plans[mode] = sb.plan(case.m, case.n, case.k, types.a, out_dtype=types.out_dtype)
        with sb.config(tuning="model"):
            turn = partial(time_calls, [multiply] * ceil(LOOP_SECONDS / time_calls([multiply])[0]))
        for knobs, mode in {_knobs(plan): mode for mode, plan in plans.items()}.items():
            yield Contender(knobs, "ours", turn, context=partial(sb.config, tuning=mode))


@dataclass(frozen=True)
class Outcome:
    job: Job
    plans: dict[Mode, Plan]
    result: Result

    def timing(self, mode: Mode) -> Timing:
        return self.result.timings[_knobs(self.plans[mode])]

    def excess(self, mode: Mode) -> float:
        """How much longer than the exhaustive winner the mode takes, as a fraction."""
        return self.timing("exhaustive").ratio_to(self.timing(mode)) - 1

    @property
    def prediction_error(self) -> float:
        return self.timing("model").median / self.plans["model"].predicted_seconds - 1


def compare(jobs: Sequence[Job], threads: int) -> list[Outcome]:
    suite = _ModeSuite(Settings(threads, rounds=ROUNDS), jobs)
    (run,) = measure([suite], progress=True)
    return [Outcome(each.case, suite.plans[each.case], each) for each in run.results]


def report(outcomes: Sequence[Outcome]) -> str:
    """A row for each shape, with its knobs as layers x K blocks, and then the summary."""
    rows = [
        f"{'shape':>18} {'path':>5} {'best':>7} {'ms':>8}"
        f" {'model':>7} {'slower':>7} {'nearest':>7} {'slower':>7} {'vs predicted':>12}"
    ]
    rows += [
        f"{o.job.case!s:>18} {o.plans['model'].path:>5} {_knobs(o.plans['exhaustive']):>7}"
        f" {o.timing('exhaustive').median * 1e3:8.3f}"
        f" {_knobs(o.plans['model']):>7} {o.excess('model'):+7.1%}"
        f" {_knobs(o.plans['nearest']):>7} {o.excess('nearest'):+7.1%} {o.prediction_error:+12.1%}"
        for o in outcomes
    ]
    skinny = sum(min(o.job.case.m, o.job.case.n) <= SKINNY for o in outcomes)
    rows += ["", f"{len(outcomes)} shapes, {skinny} of them skinny. Time over exhaustive:"]
    for mode in MODES[:2]:
        worst = max(outcomes, key=partial(Outcome.excess, mode=mode))
        same = sum(_knobs(o.plans[mode]) == _knobs(o.plans["exhaustive"]) for o in outcomes)
        rows.append(
            f"  {mode:<8} mean {fmean(o.excess(mode) for o in outcomes):+.1%},"
            f" worst {worst.excess(mode):+.1%} at {worst.job.case}, same knobs on {same}"
        )
    large = [o for o in outcomes if o.job.case.multiply_adds >= LARGE_MULTIPLY_ADDS]
    if errors := [o.prediction_error for o in large]:
        rows.append(
            f"{len(errors)} large shapes. Time over predicted: median {median(errors):+.1%},"
            f" from {min(errors):+.1%} to {max(errors):+.1%},"
            f" within 10% on {sum(abs(error) <= 0.1 for error in errors)}"
        )
    return "\n".join(rows)


def _knobs(plan: Plan) -> str:
    return f"{plan.k_layers}x{plan.k_block_factor}"
