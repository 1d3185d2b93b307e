"""Small calls of the C library from a C loop, beside OpenBLAS."""

from checkout._cli.bench.blas_calls import ROUTINES
from checkout._cli.bench.calls_suite import CHANGING, ONE_SHAPE, CallsSuite
from checkout._cli.bench.harness import OURS

from .common import measured, our_time_over_peer, require_native_loop, settings


class BlasCalls:
    """One routine's loops in the calls suite, with seed 0."""

    params = (ROUTINES, (ONE_SHAPE, CHANGING), ("float64", "float32"))
    param_names = ("routine", "shapes", "dtype")

    def setup(self, *_: str) -> None:
        require_native_loop()

    def track_time_over_openblas(self, routine: str, kind: str, dtype: str) -> float:
        suite = CallsSuite(settings(dtypes=(dtype,), peers=CallsSuite.peers))
        suite.cases = [x for x in suite.cases if (x.routine, x.kind) == (routine, kind)]
        return our_time_over_peer(measured(suite), OURS)

    track_time_over_openblas.pretty_name = "Small calls from C: our time over OpenBLAS's"
    track_time_over_openblas.unit = "our time / OpenBLAS's time"
