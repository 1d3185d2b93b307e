"""Solves, factorisations and the other level-3 routines, beside the fastest peer."""

from checkout._cli.bench import linalg_suite
from checkout._cli.bench.harness import OURS
from checkout._cli.bench.results import summarise

import sfc_blas as sb

from .common import measured, settings, skip_unless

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
        kind = linalg_suite.Level3Suite if is_blas else linalg_suite.LinalgSuite
        suite = kind(settings(dtypes=(dtype,)))
        suite.cases = [x for x in suite.cases if (x.routine, not x.count) == (routine, not stacks)]
        return round(1 / summarise(measured(suite).results, OURS).geometric_mean, 3)

    track_time_over_peer.pretty_name = "Our time over the fastest peer's: under 1, we are ahead"
    track_time_over_peer.unit = "our time / the peer's time"

    def setup(self, _group: str, _dtype: str) -> None:
        skip_unless(hasattr(sb, "linalg"))
