"""What one turn usually measures, and the pause before it."""

import ctypes
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, islice
from math import ceil
from statistics import median
from typing import Any

import numpy as np

from sfc_blas import _core

from .operands import Array

Call = Callable[[], Any]
Turn = Callable[[], tuple[float, Any]]  # It returns the seconds of one call, and its output.

TURN_SECONDS = 0.03
# Calls are timed in loops of about this length, against which reading the clock is nothing.
LOOP_SECONDS = 0.002
# After a pause, threads have to wake and caches to fill.
WARM_UP_SECONDS = 0.01
# A call this long is warmed up in its first turn only, and a slow one not even then.
LONG_CALL_SECONDS = 0.05
SLOW_CALL_SECONDS = 1.0
# Longer than a scheduler tick, at which Linux accounts for the time of running threads.
QUIET_SECONDS = 0.012
# Longer than OpenBLAS (about 0.1 s) and Intel's OpenMP (0.2 s) spin after a call.
LONGEST_PAUSE_SECONDS = 0.3
NATIVE_ARGUMENTS = 15  # The length of a row for `_core.call_in_loop`.


class NativeCall:
    """Calls a function of ctypes with each row of addresses and integers, but not through ctypes.

    The rows point into memory that `output` or `owner` keeps alive.
    """

    def __init__(
        self, function: Any, rows: Sequence[Sequence[int]], output: Any, owner: object = None
    ) -> None:
        self._address = ctypes.cast(function, ctypes.c_void_p).value or 0
        padded = [[*row, *[0] * (NATIVE_ARGUMENTS - len(row))] for row in rows]
        self._rows = np.array(padded, np.uint64)
        self._output, self._owner = output, owner

    def __call__(self, repeats: int = 1) -> Any:
        _core.call_in_loop(self._address, self._rows, repeats)
        return self._output


def repeated(call: Call) -> Turn:
    """Return the usual turn, which warms the call up and then repeats it."""
    return Stopwatch([call]).turn


def once(call: Call) -> Turn:
    return lambda: time_calls([call])


def wait_until_quiet() -> None:
    """Sleep until no thread of this process spins, since it would take a core from the next."""
    deadline = time.perf_counter() + LONGEST_PAUSE_SECONDS
    while time.perf_counter() < deadline:
        busy = time.process_time()
        time.sleep(QUIET_SECONDS)
        if time.process_time() - busy < QUIET_SECONDS / 20:
            return


def fma_peak(dtype: str, threads: int) -> float:
    """The best FLOP/s of some short FMA loops, after the same warm-up as a contender."""
    _core.fma_peak(dtype, threads, WARM_UP_SECONDS)
    loops = ceil(TURN_SECONDS / LOOP_SECONDS)
    return max(_core.fma_peak(dtype, threads, LOOP_SECONDS) for _ in range(loops))


def time_calls(calls: Sequence[Call]) -> tuple[float, Any]:
    """Seconds per call, and the last result."""
    result = None
    start = time.perf_counter()
    for call in calls:
        result = call()
    return (time.perf_counter() - start) / len(calls), result


class Stopwatch:
    """Times calls that compute the same product, each on its own copy of the operands.

    With a `sweep`, a buffer larger than the caches, the operands are cold: it is rewritten before
    each loop, and no loop uses a copy twice. Otherwise, the loop of a `NativeCall` runs in C.
    """

    def __init__(self, calls: Sequence[Call], sweep: Array | None = None) -> None:
        self._calls = cycle(calls)
        self._copies = len(calls)
        self._native = calls[0] if isinstance(calls[0], NativeCall) else None
        self._sweep = sweep
        self._seconds = 0.0

    def turn(self) -> tuple[float, Any]:
        """A `run` of the usual length."""
        return self.run(WARM_UP_SECONDS, TURN_SECONDS)

    def run(self, warm_up: float, duration: float) -> tuple[float, Any]:
        """The median seconds per call over `duration`, and the last result."""
        if self._seconds < LONG_CALL_SECONDS:
            self._seconds, result = self._repeat(1, warm_up)
            if self._seconds > SLOW_CALL_SECONDS:
                return self._seconds, result
            del result
        self._seconds, result = self._repeat(ceil(LOOP_SECONDS / self._seconds), duration)
        return self._seconds, result

    def _repeat(self, length: int, duration: float) -> tuple[float, Any]:
        deadline = time.perf_counter() + duration
        samples = []
        while True:
            seconds, result = self._loop(length)
            samples.append(seconds)
            if time.perf_counter() >= deadline:
                return median(samples), result

    def _loop(self, length: int) -> tuple[float, Any]:
        if self._sweep is not None:
            self._sweep += 1
            length = min(length, self._copies)
        elif self._native:
            seconds, result = time_calls([partial(self._native, length)])
            return seconds / length, result
        return time_calls(list(islice(self._calls, length)))
