"""What was measured, and the statistics drawn from it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean, geometric_mean, harmonic_mean, median
from typing import Any, Literal

import numpy as np

# A reference is a yardstick of our own, which we need not beat. The peak is a loop of FMAs.
Role = Literal["ours", "peer", "reference", "peak"]

LOSS = 0.95  # A speed under this counts as a loss. Closer to 1, it is a draw.
FALLBACK = "fallback-to-numpy"  # It stands among the kernels of a call that was handed back.


@dataclass
class Timing:
    """One contender on one case. The lists have an entry for each round."""

    name: str
    role: Role
    flops: float = 1
    rivals: Sequence[str] = ()
    readings: dict[str, list[float]] = field(default_factory=dict)
    status: Literal["timed", "dropped", "skipped", "unsupported"] = "timed"
    seconds: list[float] = field(default_factory=list)  # for one call
    errors: list[float] = field(default_factory=list)
    wrong: bool = False
    # What the engine counted during all turns.
    calls: int = 0
    fallbacks: int = 0
    kernels: set[str] = field(default_factory=set)
    paths: set[str] = field(default_factory=set)

    @property
    def median(self) -> float:
        return median(self.seconds)

    @property
    def error(self) -> float:
        """The largest error, or NaN if any was."""
        return float(np.max(self.errors, initial=0))

    @property
    def gflops(self) -> float:
        return self.flops / self.median / 1e9

    @property
    def rates(self) -> list[float]:
        return [self.flops / seconds for seconds in self.seconds]

    def ratio_to(self, other: "Timing") -> float:
        """The median of the ratios of speed within each round, which cancels the drift."""
        return median(ours / theirs for ours, theirs in zip(self.rates, other.rates, strict=False))


@dataclass
class Result:
    """All contenders on one case."""

    case: Any
    timings: dict[str, Timing] = field(default_factory=dict)
    counts_wrong_peers: bool = True
    timed_again: bool = False

    @property
    def timed(self) -> list[Timing]:
        """The contenders that had a turn, without the peak."""
        return [each for each in self.timings.values() if each.seconds and each.role != "peak"]

    @property
    def ours(self) -> Timing:
        """The first of our contenders."""
        return next(each for each in self.timed if each.role == "ours")

    @property
    def peak(self) -> Timing | None:
        return next((each for each in self.timings.values() if each.role == "peak"), None)

    @property
    def faulty(self) -> list[Timing]:
        return [each for each in self.timed if each.wrong and each.role != "peer"]

    def rivals(self, timing: Timing) -> list[Timing]:
        named = (each for each in self.timed if each.name in timing.rivals)
        return [each for each in named if self.counts_wrong_peers or not each.wrong]

    def speed(self, timing: Timing) -> float | None:
        """Return a contender's speed over that of its fastest rival."""
        rivals = self.rivals(timing) if timing.seconds else []
        return min(map(timing.ratio_to, rivals), default=None)

    def ratio(self, name: str, other: str | None = None) -> float | None:
        """Return one contender's speed over another's, or else over its fastest rival's."""
        timed = {each.name: each for each in self.timed}
        if name not in timed or (other and other not in timed):
            return None
        return timed[name].ratio_to(timed[other]) if other else self.speed(timed[name])

    def share_of_peak(self, timing: Timing) -> float:
        """Best against best, since a disturbed turn of the FMA loop would flatter us."""
        assert self.peak
        return max(timing.rates) / max(self.peak.rates)


@dataclass(frozen=True)
class Summary:
    """Ratios of speed, over the cases that have one."""

    cases: int
    geometric_mean: float
    median: float
    whm: float  # The ratio of the harmonic means weighted by operations.
    share_losing: float
    worst: float
    worst_case: str


def summarise(results: Iterable[Result], name: str, other: str | None = None) -> Summary | None:
    """Sum up `Result.ratio`, if any of the results has one."""
    rows = [
        (ratio, result.timings[name].median, str(result.case))
        for result in results
        if (ratio := result.ratio(name, other))
    ]
    if not rows:
        return None
    ratios, our_seconds, cases = zip(*rows, strict=True)
    # A WHM is all operations over all time, so the ratio of two is their time over ours.
    whm = fmean(ratios, our_seconds)
    share_losing = fmean(ratio < LOSS for ratio in ratios)
    worst = min(zip(ratios, cases, strict=True))
    return Summary(len(rows), geometric_mean(ratios), median(ratios), whm, share_losing, *worst)


def throughputs(results: Iterable[Result]) -> dict[str, dict[str, float]]:
    """Return the WHM of each of our contenders, in a suite that measures the peak."""
    rows: dict[str, list[tuple[float, float, float]]] = {}
    for result in results:
        for timing in result.timed:
            if result.peak and timing.role == "ours":
                row = timing.flops, timing.gflops, result.share_of_peak(timing)
                rows.setdefault(timing.name, []).append(row)
    means = {}
    for name, some in rows.items():
        flops, gflops, shares = zip(*some, strict=True)
        means[name] = {
            "gflops": harmonic_mean(gflops, flops),
            "share_of_peak": harmonic_mean(shares, flops),
        }
    return means


def peak_gflops(results: Iterable[Result]) -> list[float]:
    return [rate / 1e9 for result in results if result.peak for rate in result.peak.rates]
