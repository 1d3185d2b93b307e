"""The crowded suite: twice as many busy processes as cores, each with its default threads."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sfc_blas as sb

from .harness import OURS, Contender, Run, Suite
from .programs.inputs import uniform
from .reference import distance_from
from .report import times
from .results import Result

ONE_THREAD = "numpy, one thread"
CONTEXTS: dict[str, Callable[[], AbstractContextManager[object]]] = {
    OURS: sb.installed,
    ONE_THREAD: partial(threadpool_limits, 1),
    "numpy": nullcontext,
}
# Each is a function, and the shapes of its operands in float64.
WORKLOADS: dict[str, tuple[Callable[..., Any], tuple[tuple[int, ...], ...]]] = {
    "200x200x200": (np.matmul, ((200, 200), (200, 200))),
    "x.T @ x, 4000x128": (lambda x: x.T @ x, ((4000, 128),)),
    "dot of 16000": (np.dot, ((16000,), (16000,))),
    "solve at 200": (np.linalg.solve, ((200, 200), (200,))),
}
# All processes start within the first time, and settle on the cores within the second.
START_SECONDS, WARM_UP_SECONDS, TURN_SECONDS = 0.15, 0.3, 0.5


class CrowdedSuite(Suite[str]):
    name, options, peers = "crowded", (), ("numpy",)
    cases, tolerance, starts_processes = tuple(WORKLOADS), 1e-9, True

    @contextmanager
    def prepared(self) -> Iterator[None]:
        """Start the processes, and wait until all have finished importing."""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        self._count = 2 * self.settings.threads
        context = multiprocessing.get_context("spawn")
        barrier = context.Barrier(self._count)
        with ProcessPoolExecutor(self._count, context, _meet, (barrier,)) as self._pool:
            list(self._pool.map(time.sleep, [START_SECONDS] * self._count))
            yield

    def contenders(self, workload: str) -> Iterator[Contender]:
        for name in CONTEXTS:
            turn = partial(self._turn, workload, name)
            yield Contender(name, "ours" if name == OURS else "peer", turn, np.max)

    def _turn(self, workload: str, name: str) -> tuple[float, Any]:
        """Return the seconds for a step of all processes together, and the error in each."""
        start = time.monotonic() + START_SECONDS
        loop = partial(_loop, workload, name, start, WARM_UP_SECONDS, TURN_SECONDS)
        futures = [self._pool.submit(loop) for _ in range(self._count)]
        rates, errors = zip(*(future.result() for future in futures), strict=True)
        return 1 / sum(rates), errors

    def columns(self, result: Result) -> dict[str, str]:
        return {"to one thread": times(result.ratio(OURS, ONE_THREAD))}

    def notes(self, run: Run) -> Iterator[str]:
        yield f"The {self._count} busy processes together finish one step in each of these times."


def _meet(barrier: Any) -> None:
    barrier.wait()


@cache
def _step(workload: str) -> tuple[Callable[[], Any], Any]:
    """Return one step of the workload, and NumPy's result."""
    function, shapes = WORKLOADS[workload]
    operands = [uniform(*shape, dtype=np.float64) + index for index, shape in enumerate(shapes)]
    with threadpool_limits(1):
        return partial(function, *operands), function(*operands)


def _loop(
    workload: str, name: str, start: float, warm_up: float, duration: float
) -> tuple[float, float]:
    """Return this process's steps per second, and the error of its last result."""
    step, expected = _step(workload)
    with CONTEXTS[name]():
        time.sleep(max(0, start - time.monotonic()))
        while time.monotonic() < start + warm_up:
            step()
        begin, steps, result = time.monotonic(), 1, step()
        while (now := time.monotonic()) < start + warm_up + duration:
            steps, result = steps + 1, step()
    return steps / (now - begin), distance_from(expected)(result)
