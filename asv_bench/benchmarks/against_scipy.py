"""Are we ahead of ``scipy.linalg.blas``, and since when?

The site sorts its graphs by name, and this module's name puts them first.
"""

from collections.abc import Callable, Iterable
from statistics import geometric_mean

from checkout._cli.bench.operands import Types
from checkout._cli.bench.product_suite import ProductSuite
from checkout._cli.bench.results import Timing
from checkout._cli.bench.suites import SUITES

from .common import measured, settings

# SciPy has no routine for stacks.
CASES = [case for case in SUITES["default"] if not case.batch]
ROUNDS = 7

# For each dtype, the GFLOP/s of sfc_blas and then those of SciPy.
Speeds = dict[str, tuple[float, float]]


def setup_cache() -> Speeds:
    """Measure everything once for each commit, with the two libraries taking turns."""
    speeds: Speeds = {}
    for dtype in "float32", "float64", "bfloat16":
        suite = ProductSuite(settings(ROUNDS, peers=("scipy",)), dtype, CASES, Types.parse(dtype))
        results = measured(suite).results
        ours = _gflops(result.ours for result in results)
        if dtype == "bfloat16":  # SciPy lacks it, so its users multiply in float32.
            speeds[dtype] = ours, speeds["float32"][1]
        else:
            speeds[dtype] = ours, _gflops(result.timings["scipy"] for result in results)
    return speeds


def _gflops(timings: Iterable[Timing]) -> float:
    """Each shape's best round counts, since commits are timed apart and noise only adds time."""
    return geometric_mean(max(timing.rates) for timing in timings) / 1e9


def _graph(dtype: str, routine: str) -> Callable[[Speeds, str], float]:
    def track(speeds: Speeds, library: str) -> float:
        ours, scipys = speeds[dtype]
        return round(ours if library == "sfc_blas" else scipys, 1)

    track.__name__ = f"track_gflops_{dtype}"
    track.pretty_name = f"{dtype}: sfc_blas and SciPy's {routine}"
    track.params, track.param_names = ["sfc_blas", f"scipy.linalg.blas.{routine}"], ["library"]
    track.unit = "GFLOP/s (higher is better)"
    return track


track_gflops_float32 = _graph("float32", "sgemm")
track_gflops_float64 = _graph("float64", "dgemm")
track_gflops_bfloat16 = _graph("bfloat16", "sgemm")


def track_time_over_scipy(speeds: Speeds, dtype: str) -> float:
    ours, scipys = speeds[dtype]
    return round(scipys / ours, 3)


track_time_over_scipy.pretty_name = "Our time over SciPy's: under 1, we are ahead"
track_time_over_scipy.params = ["float32", "float64", "bfloat16"]
track_time_over_scipy.param_names = ["dtype"]
track_time_over_scipy.unit = "our time / SciPy's time"
