"""Throughput of ``matmul``: whole suites beside the peers, and single shapes."""

import os
from math import nan
from pathlib import Path
from statistics import geometric_mean

from checkout._cli.bench import random_suite
from checkout._cli.bench.contenders import PEERS
from checkout._cli.bench.harness import OURS
from checkout._cli.bench.operands import Types
from checkout._cli.bench.product_suite import FLOAT32, ProductSuite
from checkout._cli.bench.results import Result, Timing
from checkout._cli.bench.suites import SUITES, Case

import sfc_blas as sb

from .common import DTYPES, measured, our_call, require_on_engine, settings, skip_unless


class Suites:
    """A suite's figures all come from one run, in which the libraries take turns."""

    params = (list(SUITES), DTYPES)
    param_names = ("suite", "dtype")
    timeout = 4 * 3600

    def setup_cache(self) -> Path:
        return Path.cwd()  # asv keeps this folder for the commit

    def setup(self, folder: Path, suite: str, dtype: str, *_: str) -> None:
        skip_unless(suite != "paper" or os.environ.get("SFC_BLAS_ASV_PAPER"))
        for case in SUITES[suite]:
            require_on_engine(case, Types.parse(dtype))
        self.results = _measured(folder, suite, dtype)

    def track_time(self, *_: object) -> float:
        return sum(result.ours.median for result in self.results)

    def track_gflops(self, _folder: Path, _suite: str, _dtype: str, library: str) -> float:
        timings = [_fastest(result, library) for result in self.results]
        if not all(timings):
            return nan
        return sum(t.flops for t in timings) / sum(t.median for t in timings) / 1e9

    def track_time_over_scipy(self, folder: Path, suite: str, dtype: str) -> float:
        """For a dtype that SciPy lacks, its float32 is the reference, by way of ours."""
        if Types.parse(dtype).in_blas:
            speedups = [result.ratio(OURS, "scipy") for result in self.results]
        else:
            pairs = zip(self.results, _measured(folder, suite, "float32"), strict=True)
            speedups = [
                r.ratio(OURS, FLOAT32) * (wide.ratio(OURS, "scipy") or 0) for r, wide in pairs
            ]
        known = [speedup for speedup in speedups if speedup]
        return 1 / geometric_mean(known) if known else nan

    track_time.pretty_name = "Each suite: our time"
    track_time.unit = "seconds"
    track_gflops.pretty_name = "Each suite: every library's speed"
    track_gflops.unit = "GFLOP/s"
    track_gflops.params = (*params, ["sfc_blas", *PEERS])
    track_gflops.param_names = (*param_names, "library")
    track_time_over_scipy.pretty_name = "Each suite: our time over SciPy's"
    track_time_over_scipy.unit = "our time / SciPy's time"


class Random:
    """``a @ b`` under ``install()``, on the random suite of seed 0."""

    params = ("all", *dict.fromkeys(random_suite.DTYPES))
    param_names = ("dtype",)

    def setup_cache(self) -> Path:
        return Path.cwd()

    def setup(self, folder: Path, dtype: str) -> None:
        skip_unless(hasattr(sb, "installed"))
        run = measured(random_suite.RandomSuite(settings(peers=())), folder / "random.pickle")
        self.results = run.groups()[dtype]
        self.summary = run.summaries(random_suite.INSTALLED)[dtype]

    def track_time_over_numpy(self, *_: object) -> float:
        return 1 / self.summary.geometric_mean

    def track_worst_time_over_numpy(self, *_: object) -> float:
        return 1 / self.summary.worst

    def track_share_losing(self, *_: object) -> float:
        return self.summary.share_losing

    def track_share_handed_back(self, *_: object) -> float:
        return random_suite.share_handed_back(self.results)

    track_time_over_numpy.pretty_name = "Random products: our time over NumPy's"
    track_worst_time_over_numpy.pretty_name = "Random products: the worst against NumPy"
    track_share_losing.pretty_name = "Random products: slower than NumPy"
    track_share_handed_back.pretty_name = "Random products: handed back to NumPy"
    track_time_over_numpy.unit = track_worst_time_over_numpy.unit = "our time / NumPy's time"
    track_share_losing.unit = track_share_handed_back.unit = "share of the products"


class Shapes:
    params = ([str(case) for case in SUITES["default"]], DTYPES)
    param_names = ("shape", "dtype")

    def setup(self, shape: str, dtype: str) -> None:
        case, types = Case.parse(shape), Types.parse(dtype)
        require_on_engine(case, types)
        self.multiply = our_call(case, types)

    def time_matmul(self, *_: str) -> None:
        self.multiply()

    time_matmul.pretty_name = "Single shapes: our time"


def _measured(folder: Path, suite: str, dtype: str) -> list[Result]:
    products = ProductSuite(settings(), suite, SUITES[suite], Types.parse(dtype))
    return measured(products, folder / f"{suite}-{dtype}.pickle").results


def _fastest(result: Result, library: str) -> Timing | None:
    """PyTorch has a timing for each layout."""
    timings = [timing for timing in result.timed if timing.name.startswith(library)]
    return min(timings, key=lambda timing: timing.median, default=None)
