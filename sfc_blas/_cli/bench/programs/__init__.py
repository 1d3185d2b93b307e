"""Whole programs, timed without and with ``sfc_blas.install()``."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product

import sfc_blas as sb

from ..harness import Contender, Settings, Suite
from ..reference import distance_from
from ..results import Result, Timing
from ..stopwatch import once
from . import einsums, learning, loops, science
from .inputs import Program

APPLICATIONS: dict[str, Callable[[], Program]] = {
    "MLPRegressor": learning.mlp,
    "MLPClassifier": learning.small_mlp,
    "randomized_svd": learning.svd,
    "NMF": learning.nmf,
    "attention": learning.attention,
    "similarity search": learning.similarity_search,
    "@ with LAPACK": learning.least_squares,
    "Gaussian mixture": science.mixture,
    "beamformer": science.beamformer,
    "tensor network": science.tensor_network,
    "Kalman filters": science.kalman,
    "reachability": science.reachability,
    "xarray": science.climate,
}

EINSUMS = {str(each): each.program for each in einsums.PRODUCTS}

PROGRAMS: dict[str, Callable[[], Program]] = {
    **APPLICATIONS,
    **EINSUMS,
    **{
        f"@ with {library} {routine} {size}": partial(loops.with_lapack, library, routine, size)
        for library, routine, size in product(("numpy", "scipy"), loops.LAPACK, (200, 1000))
    },
    "4x4 @ (100,000)": partial(loops.tiny, "a @ b"),
    "4x4 dot (100,000)": partial(loops.tiny, "np.dot(a, b)"),
    "4x4 einsum (100,000)": partial(loops.tiny, "np.einsum('ij,jk', a, b)"),
}

# What a program needs besides NumPy and SciPy.
NEEDS = {"xarray": "xarray"} | dict.fromkeys(
    ("MLPRegressor", "MLPClassifier", "randomized_svd", "NMF"), "scikit-learn"
)


class ProgramSuite(Suite[str]):
    name, averages = "apps", ("geometric_mean", "median")
    tolerance = 1e-3  # Relative to the result's norm. Iterations amplify float32's rounding.
    complaint = "wrong result, or no product intercepted, in {case}"

    def __init__(self, settings: Settings, names: Sequence[str]) -> None:
        super().__init__(settings)
        self.cases = names

    @contextmanager
    def prepared(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="sklearn")  # No fit is meant to converge.
            yield

    def contenders(self, name: str) -> Iterator[Contender]:
        program = PROGRAMS[name]()
        error = distance_from(program())  # This also warms NumPy up, as the next lines do us.
        with sb.installed():
            program()
        yield Contender("installed", "ours", once(program), error, sb.installed)
        yield Contender("numpy", "peer", once(program), error)

    def accepts(self, timing: Timing) -> bool:
        is_intercepted = timing.calls + timing.fallbacks > 0
        return super().accepts(timing) and (is_intercepted or timing.role == "peer")

    def groups(self, name: str) -> Sequence[str]:
        kinds = {"applications": APPLICATIONS, "einsums": EINSUMS}
        counts = {kind: len(members.keys() & set(self.cases)) for kind, members in kinds.items()}
        return [f"{counts[kind]} {kind}" for kind, members in kinds.items() if name in members]

    def counts(self, result: Result) -> dict[str, int]:
        """Return what the engine counted in one run of the program."""
        ours, turns = result.ours, len(result.ours.seconds)
        return {"calls": ours.calls // turns, "fallbacks": ours.fallbacks // turns}

    def columns(self, result: Result) -> dict[str, str]:
        return {name: str(count) for name, count in self.counts(result).items()}
