"""Small BLAS calls from a C loop: our C library beside the OpenBLAS that SciPy uses."""

import ctypes
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from .blas_calls import ROUTINES, BlasCall, BoundCall
from .harness import OURS, Contender, Settings, Suite
from .operands import Array, blas_dtypes
from .stopwatch import NativeCall, Stopwatch

OPENBLAS, ONE_SHAPE, CHANGING = "openblas", "one shape", "changing shapes"
CUBES = 3, 6, 10, 16, 32, 64, 80
LEAST_SIDE, LARGEST_SIDES, SHAPES_IN_TURN = 2, (10, 32, 80), 100
PREFIXES = {"float32": "s", "float64": "d", "complex64": "c", "complex128": "z"}
# Calls this short need less than the usual turn.
WARM_UP_SECONDS, TURN_SECONDS = 0.004, 0.014


@dataclass(frozen=True)
class Loop:
    """Calls of one routine that take turns."""

    routine: str
    dtype: str
    label: str
    calls: tuple[BlasCall, ...]

    def __str__(self) -> str:
        return f"{self.name} {self.label}"

    @property
    def name(self) -> str:
        return PREFIXES[self.dtype] + self.routine

    @property
    def kind(self) -> str:
        return ONE_SHAPE if len(self.calls) == 1 else CHANGING


class CallsSuite(Suite[Loop]):
    name, options, peers = "calls", ("seed", "dtype", "threads", "scaling"), ("scipy",)
    tolerance = 50  # In roundings of the result's largest element.
    cases_in_a_pass = len(CUBES) + len(LARGEST_SIDES)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.title = f"{self.name}, seed {settings.seed}"
        dtypes = blas_dtypes(settings.dtypes, self.name)
        self.cases = [loop for dtype in dtypes for loop in draw(dtype, settings.seed)]

    def contenders(self, loop: Loop) -> Iterator[Contender]:
        rng = np.random.default_rng(0)
        calls = [BoundCall(call, loop.dtype, rng) for call in loop.calls]
        error = partial(_error, calls)
        yield Contender(OURS, "ours", partial(_turn, our_function(loop.name), calls), error)
        theirs = openblas_function(loop.name)
        yield Contender(OPENBLAS, "peer", partial(_turn, theirs, calls) if theirs else None, error)

    def groups(self, loop: Loop) -> Sequence[str]:
        return f"{loop.routine}, {loop.kind}", loop.kind, loop.dtype, "all"


def draw(dtype: str, seed: int) -> Iterator[Loop]:
    rng = np.random.default_rng(seed)
    for routine in ROUTINES:
        one = partial(BlasCall.draw, rng, routine, dtype)
        for side in CUBES:
            call = one(side, side)
            yield Loop(routine, dtype, str(call), (call,))
        for most in LARGEST_SIDES:
            calls = tuple(one(LEAST_SIDE, most) for _ in range(SHAPES_IN_TURN))
            yield Loop(routine, dtype, f"{len(calls)} shapes up to {most}", calls)


def our_function(name: str) -> Any:
    """The library is loaded locally, so that it takes no other library's calls."""
    # asv loads this file beside commits that lack the module.
    from sfc_blas._hooks.preload import LIBRARY

    return ctypes.CDLL(str(LIBRARY))[f"{name}_"]


def openblas_function(name: str) -> Any:
    """Return None without OpenBLAS. That of NumPy's wheel never matches: its names end in 64_."""
    paths = [pool["filepath"] for pool in threadpool_info() if pool["internal_api"] == OPENBLAS]
    symbols = f"scipy_{name}_", f"{name}_"  # Only the newer wheels have the prefix.
    found = (getattr(ctypes.CDLL(path), symbol, None) for symbol in symbols for path in paths)
    return next(filter(None, found), None)


def _turn(function: Any, calls: Sequence[BoundCall]) -> tuple[float, list[Array] | None]:
    """The output is that of one more pass, or None if the timed ones left the normal numbers."""
    outputs = [call.output for call in calls]
    one_pass = NativeCall(function, [call.words for call in calls], outputs)
    for call in calls:
        call.fill(to_repeat=True)
    seconds = Stopwatch([one_pass]).run(WARM_UP_SECONDS, TURN_SECONDS)[0] / len(calls)
    if not all(map(is_normal, outputs)):
        return seconds, None
    for call in calls:
        call.fill(to_repeat=False)
    return seconds, one_pass()


def is_normal(x: Array) -> bool:
    """Other numbers can take the CPU much longer, which would spoil the timing."""
    sizes = abs(x[x != 0])
    return bool(sizes.size and np.all((sizes >= np.finfo(x.dtype).tiny) & np.isfinite(sizes)))


def _error(calls: Sequence[BoundCall], outputs: list[Array] | None) -> float:
    if outputs is None:
        return inf
    errors = [
        abs(output - call.expected).max() / max(abs(call.expected).max(), 1)
        for call, output in zip(calls, outputs, strict=True)
    ]
    return float(np.max(errors) / np.finfo(outputs[0].dtype).eps)
