"""The outcomes of the random suite as JSON and as text."""

from collections.abc import Sequence
from statistics import fmean, geometric_mean, median
from typing import Any

from ..._base.tables import aligned
from .random_suite import DTYPES, INSTALLED, LOSS, NUMPY, NUMPY_AGAIN, Outcome
from .report import duration

WORST_SHOWN = 15


def summary(outcomes: Sequence[Outcome], contender: str = INSTALLED) -> dict[str, float]:
    speeds = [outcome.speed(contender) for outcome in outcomes]
    handed_back = [contender == INSTALLED and not outcome.paths for outcome in outcomes]
    return {
        "products": len(outcomes),
        "geometric_mean": geometric_mean(speeds),
        "share_losing": fmean(speed < LOSS for speed in speeds),
        "worst": min(speeds),
        "share_handed_back": fmean(handed_back),
    }


def figures(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    return {
        "summary": _summaries(outcomes),
        "results": [
            {
                "shape": str(outcome.case),
                "dtype": str(outcome.types),
                "speed": outcome.speed(),
                "paths": sorted(outcome.paths),
                "correct": not outcome.wrong,
                "seconds": outcome.seconds,
            }
            for outcome in outcomes
        ],
    }


def table(outcomes: Sequence[Outcome]) -> str:
    summaries = [
        {
            "": name,
            "products": str(each["products"]),
            "geometric mean": f"{each['geometric_mean']:.2f}x",
            f"under {LOSS}x": f"{each['share_losing']:.1%}",
            "worst": f"{each['worst']:.2f}x",
            "handed back": f"{each['share_handed_back']:.1%}",
        }
        for name, each in _summaries(outcomes).items()
    ]
    worst = [
        {
            "worst MxNxK": str(outcome.case),
            "dtype": str(outcome.types),
            **{name: duration(median(outcome.seconds[name])) for name in (NUMPY, INSTALLED)},
            "speed": f"{outcome.speed():.2f}x",
            "path": " ".join(sorted(outcome.paths)) or "handed back",
        }
        for outcome in sorted(outcomes, key=Outcome.speed)[:WORST_SHOWN]
    ]
    return f"{aligned(summaries)}\n\n{aligned(worst, words='path')}"


def wrong_results(outcomes: Sequence[Outcome]) -> list[str]:
    return [f"wrong result under install() for {x.case} in {x.types}" for x in outcomes if x.wrong]


def _summaries(outcomes: Sequence[Outcome]) -> dict[str, dict[str, float]]:
    by_dtype = {name: [x for x in outcomes if str(x.types) == name] for name in DTYPES}
    return {
        "all": summary(outcomes),
        **{name: summary(some) for name, some in by_dtype.items() if some},
        "numpy against itself": summary(outcomes, NUMPY_AGAIN),
    }
