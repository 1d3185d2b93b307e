"""Solves, factorisations and the other level-3 routines, beside the fastest peer."""

from importlib.util import find_spec
from statistics import geometric_mean

from checkout._cli.bench import linalg_report, linalg_suite

import sfc_blas as sb

from .common import skip_unless

ROUNDS = 3
GROUPS = (
    *(f"{name}{kind}" for name in linalg_suite.FACTORISATIONS for kind in ("", " of stacks")),
    *(name for name in linalg_suite.BLAS_ROUTINES if name[0] != "h"),
)


class Linalg:
    """One routine's problems in the linalg or the level3 suite, with seed 0."""

    params = (GROUPS, ("float64", "float32"))
    param_names = ("routine", "dtype")
    timeout = 600

    def track_time_over_peer(self, group: str, dtype: str) -> float:
        routine, _, stacks = group.partition(" ")
        is_blas = routine in linalg_suite.BLAS_ROUTINES
        suite = linalg_suite.LEVEL3 if is_blas else linalg_suite.LINALG
        peers = [name for name in ("numpy", "scipy", "torch") if find_spec(name)]
        outcomes = [
            linalg_report.measure(problem, peers, ROUNDS)
            for problem in linalg_suite.draw(suite, dtype, 0)
            if problem.routine == routine and bool(problem.count) == bool(stacks)
        ]
        if wrong := linalg_report.wrong_results(outcomes):
            raise AssertionError(wrong)
        return round(1 / geometric_mean(outcome.speed for outcome in outcomes), 3)

    track_time_over_peer.pretty_name = "Our time over the fastest peer's: under 1, we are ahead"
    track_time_over_peer.unit = "our time / the peer's time"

    def setup(self, _group: str, _dtype: str) -> None:
        skip_unless(hasattr(sb, "linalg"))
