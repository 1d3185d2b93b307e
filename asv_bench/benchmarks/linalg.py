"""Solves, factorisations, spectra and the other level-3 routines, beside the fastest peer."""

import numpy as np
from checkout._cli.bench import linalg_suite, spectral_suite
from checkout._cli.bench.harness import OURS
from checkout._cli.bench.results import summarise

import sfc_blas as sb

from .common import measured, settings, skip_unless

GROUPS = (
    *(f"{name}{kind}" for name in linalg_suite.FACTORISATIONS for kind in ("", " of stacks")),
    *(name for name in linalg_suite.BLAS_ROUTINES if name[0] != "h"),
)
SPECTRAL_GROUPS = tuple(
    f"{name}, {kind}" for kind, names in spectral_suite.ROUTINES.items() for name in names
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


class Spectral:
    """One routine's problems of one kind in the spectral suite, with seed 0."""

    params = (SPECTRAL_GROUPS, ("float64", "float32"))
    param_names = ("routine", "dtype")
    timeout = 600

    def track_time_over_peer(self, group: str, dtype: str) -> float:
        suite = spectral_suite.SpectralSuite(settings(dtypes=(dtype,)))
        kind_of = spectral_suite.kind_of
        suite.cases = [x for x in suite.cases if f"{x.routine}, {kind_of(x)}" == group]
        return round(1 / summarise(measured(suite).results, OURS).geometric_mean, 3)

    track_time_over_peer.pretty_name = Linalg.track_time_over_peer.pretty_name
    track_time_over_peer.unit = Linalg.track_time_over_peer.unit

    def setup(self, _group: str, _dtype: str) -> None:
        skip_unless(hasattr(sb, "linalg") and sb.linalg.svd is not np.linalg.svd)
