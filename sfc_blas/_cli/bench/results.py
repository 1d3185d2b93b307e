"""What was measured, and the statistics drawn from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import geometric_mean, harmonic_mean, median
from typing import Literal

from .contenders import Role
from .operands import Types
from .suites import Case


@dataclass
class Timing:
    """One contender on one product."""

    name: str
    role: Role
    flops: int
    status: Literal["timed", "dropped", "skipped", "unsupported"] = "timed"
    seconds: list[float] = field(default_factory=list)  # Per call, one for each round.
    prepacked: bool = False
    wrong: bool = False
    kernels: set[str] = field(default_factory=set)
    paths: set[str] = field(default_factory=set)

    @property
    def median(self) -> float:
        return median(self.seconds)

    @property
    def gflops(self) -> float:
        return self.flops / self.median / 1e9

    @property
    def rates(self) -> list[float]:
        return [self.flops / seconds for seconds in self.seconds]

    def ratio_to(self, rates: Sequence[float]) -> float:
        """The median of the ratios within each round, which cancels the machine's drift."""
        return median(ours / theirs for ours, theirs in zip(self.rates, rates, strict=False))


@dataclass
class Result:
    """All contenders on one product."""

    case: Case
    types: Types
    timings: list[Timing] = field(default_factory=list)
    peaks: list[float] = field(default_factory=list)  # FLOP/s of the FMA loop in each round.

    @property
    def timed(self) -> list[Timing]:
        return [timing for timing in self.timings if timing.seconds]

    @property
    def ours(self) -> list[Timing]:
        return [timing for timing in self.timed if timing.role == "ours"]

    @property
    def peers(self) -> list[Timing]:
        return [timing for timing in self.timed if timing.role == "peer"]

    @property
    def intensity(self) -> float:
        return self.types.flops(self.case) / self.types.bytes_moved(self.case)

    def ratio_to_fastest_peer(self, timing: Timing) -> float | None:
        """A peer that packed beforehand counts only against a contender that did too."""
        peers = [peer for peer in self.peers if timing.prepacked or not peer.prepacked]
        return min((timing.ratio_to(peer.rates) for peer in peers), default=None)

    def ratio_to_float32(self, timing: Timing) -> float | None:
        return next((timing.ratio_to(t.rates) for t in self.timed if t.role == "reference"), None)

    def share_of_peak(self, timing: Timing) -> float:
        """Best against best, since a disturbed turn of the FMA loop would flatter us."""
        return max(timing.rates) / max(self.peaks)


@dataclass(frozen=True)
class Comparison:
    """Ratios of speed over the `shapes` products that have one."""

    whm: float
    geometric_mean: float
    worst: float
    worst_shape: str
    shapes: int


@dataclass(frozen=True)
class Summary:
    """One of our contenders over a suite. Means are harmonic and weighted by operations (WHM)."""

    gflops: float
    share_of_peak: float
    to_fastest_peer: Comparison | None
    to_float32: Comparison | None


@dataclass
class Group:
    """One suite in one type."""

    suite: str
    types: Types
    cases: Sequence[Case]
    results: list[Result] = field(default_factory=list)
    free_cpus: float | None = None  # What other processes left to the run, where that is known.

    @property
    def title(self) -> str:
        return f"{self.suite}, {self.types}"

    @property
    def peaks(self) -> list[float]:
        """Every measurement of the FMA peak, in GFLOP/s."""
        return [peak / 1e9 for result in self.results for peak in result.peaks]

    def summaries(self) -> dict[str, Summary]:
        runs: dict[str, list[tuple[Result, Timing]]] = {}
        for result in self.results:
            for timing in result.ours:
                runs.setdefault(timing.name, []).append((result, timing))
        return {name: _summarise(pairs) for name, pairs in runs.items()}


def _summarise(runs: list[tuple[Result, Timing]]) -> Summary:
    flops = [timing.flops for _, timing in runs]
    return Summary(
        gflops=harmonic_mean([timing.gflops for _, timing in runs], flops),
        share_of_peak=harmonic_mean([result.share_of_peak(t) for result, t in runs], flops),
        to_fastest_peer=_compare(runs, Result.ratio_to_fastest_peer),
        to_float32=_compare(runs, Result.ratio_to_float32),
    )


def _compare(
    runs: list[tuple[Result, Timing]], ratio_of: Callable[[Result, Timing], float | None]
) -> Comparison | None:
    rows = [(ratio, t.median, str(r.case)) for r, t in runs if (ratio := ratio_of(r, t))]
    if not rows:
        return None
    ratios, our_seconds, shapes = zip(*rows, strict=True)
    # A WHM is all operations over all time, so the ratio of two is their time over ours.
    their_seconds = sum(ratio * seconds for ratio, seconds, _ in rows)
    worst, worst_shape = min(zip(ratios, shapes, strict=True))
    return Comparison(
        their_seconds / sum(our_seconds), geometric_mean(ratios), worst, worst_shape, len(rows)
    )
