"""What the benchmarks share."""

import pickle
from importlib.util import find_spec
from math import nan
from pathlib import Path
from typing import Any

from checkout._cli.bench import contenders
from checkout._cli.bench.harness import Run, Settings, Suite, measure
from checkout._cli.bench.operands import Types, make_operands
from checkout._cli.bench.results import summarise
from checkout._cli.bench.stopwatch import Call
from checkout._cli.bench.suites import Case

import sfc_blas as sb

DTYPES = [
    *("float32", "float64", "bfloat16", "float16", "float8_e4m3fn"),
    *("complex64", "complex128", "int8", "int32", "int64"),
]


def skip_unless(condition: object) -> None:
    """For ``setup``, where asv takes this exception as a skip."""
    if not condition:
        raise NotImplementedError


def require(*modules: str) -> None:
    skip_unless(all(map(find_spec, modules)))


def require_native_loop() -> None:
    skip_unless(hasattr(sb._core, "call_in_loop"))


def our_call(case: Case, types: Types) -> Call:
    return contenders.plain(*make_operands(case, types), types)


def require_on_engine(case: Case, types: Types) -> None:
    """Skip a kind of product that the commit refuses, or hands to NumPy."""
    before = sb.stats()["calls"]
    try:
        our_call(case.shrunk(4096), types)()
    except (TypeError, ValueError) as error:
        raise NotImplementedError from error
    skip_unless(sb.stats()["calls"] > before)


def settings(rounds: int = 3, **options: Any) -> Settings:
    """By default, every peer that is installed takes part."""
    options.setdefault("peers", tuple(filter(find_spec, contenders.PEERS)))
    return Settings(sb.info()["threads"], rounds=rounds, **options)


def measured(suite: Suite, saved: Path | None = None) -> Run:
    """Fail if a result of ours is wrong. Benchmarks that name the same file share one run."""
    if saved and saved.exists():
        run = pickle.loads(saved.read_bytes())
    else:
        with contenders.limited_threads(suite.settings.threads, suite.settings.peers):
            (run,) = measure([suite])
        if saved:
            saved.write_bytes(pickle.dumps(run))
    if run.faults:
        raise AssertionError("; ".join(run.faults))
    return run


def our_time_over_peer(run: Run, name: str) -> float:
    """The geometric mean, or NaN if no peer has a routine."""
    summary = summarise(run.results, name)
    return round(1 / summary.geometric_mean, 3) if summary else nan
