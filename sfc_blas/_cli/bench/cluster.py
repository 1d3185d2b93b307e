"""A product of Dask arrays from disk, by us and by Dask: time, peak memory and bytes moved."""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait
from numpy.typing import NDArray

import sfc_blas as sb

from ..._base.memory import resident_bytes, return_freed_memory
from ...dask import matmul
from .harness import OURS, Contender, Settings, Suite
from .report import mebibytes
from .results import Result, Timing
from .stopwatch import time_calls, wait_until_quiet

PRODUCTS: dict[str, Callable[[Any, Any], Any]] = {OURS: matmul, "dask.array": da.matmul}
SAMPLING_SECONDS = 0.01

Readings = dict[str, list[float]]


@contextmanager
def loopback_cluster(workers: int, folder: Path, **options: Any) -> Iterator[Any]:
    """A client of worker processes with one thread each. All of them listen on loopback alone."""
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # None would serve the health pages on port 8787.
            scheduler_kwargs={"dashboard": False},
            local_directory=str(folder),
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


class Operands:
    """Random matrices with a file for each chunk, and a check of their product."""

    def __init__(self, folder: Path, m: int, n: int, k: int, chunk: int, dtype: Any) -> None:
        random = np.random.default_rng(0)
        self.folder, self.flops = folder, 2 * m * n * k
        self.a = _on_disk(folder / "a", (m, k), chunk, dtype, random)
        self.b = _on_disk(folder / "b", (k, n), chunk, dtype, random)
        # C x = A (B x) involves every element, at the price of two matrix-vector products.
        self._x = random.standard_normal(n)
        self._expected = _times(self.a, _times(self.b, self._x))
        self._tolerance = float(np.finfo(dtype).eps) * (4 + k**0.5)

    def is_product(self, c: Any) -> bool:
        error = np.linalg.norm(_times(c, self._x) - self._expected)
        return bool(error <= self._tolerance * np.linalg.norm(self._expected))


def _on_disk(folder: Path, shape: tuple[int, int], chunk: int, dtype: Any, random: Any) -> Any:
    folder.mkdir()
    chunks = da.core.normalize_chunks(chunk, shape)
    graph = {}
    for i, j in np.ndindex(*map(len, chunks)):
        path = folder / f"{i}.{j}.npy"
        np.save(path, random.uniform(-1, 1, (chunks[0][i], chunks[1][j])).astype(dtype))
        graph[f"read-{folder.name}", i, j] = (np.load, str(path))
    return da.Array(graph, f"read-{folder.name}", chunks, dtype)


def _times(matrix: Any, vector: NDArray[Any]) -> Any:
    return (matrix.astype(np.float64) * vector).sum(axis=1).compute()


class DaskSuite(Suite[str]):
    """Its one case is a scheduler: "cluster", or "threads", which is Dask's default."""

    name, complaint = "dask", "wrong result from sfc_blas, or none, on {case}"

    def __init__(
        self, settings: Settings, operands: Operands, scheduler: str, workers: int
    ) -> None:
        super().__init__(settings)
        self.title = f"{scheduler}, {workers} worker(s)"
        self.cases, self.starts_processes = [scheduler], scheduler == "cluster"
        self._operands, self._workers = operands, workers

    @contextmanager
    def prepared(self) -> Iterator[None]:
        cluster = loopback_cluster(self._workers, self._operands.folder)
        with cluster if self.starts_processes else nullcontext() as self._client:
            yield

    def contenders(self, scheduler: str) -> Iterator[Contender]:
        operands = self._operands
        for name, multiply in PRODUCTS.items():
            # The workers import what they need.
            multiply(*[da.ones((256, 256), chunks=32, dtype=operands.a.dtype)] * 2).compute()
            readings: Readings = {"peak_bytes": [], "moved_bytes": [], "engine_calls": []}
            yield Contender(
                name,
                "ours" if name == OURS else "peer",
                partial(self._turn, multiply, readings),
                lambda c: not operands.is_product(c),
                flops=operands.flops,
                readings=readings,
            )

    def _turn(self, multiply: Callable[[Any, Any], Any], readings: Readings) -> tuple[float, Any]:
        client = self._client

        def everywhere(function: Callable[..., Any]) -> list[Any]:
            return list(client.run(function).values()) if client else [function()]

        def compute() -> Any:
            """The result stays in its chunks, where they were computed."""
            product = multiply(self._operands.a, self._operands.b).persist()
            if client:
                wait(product)
            return product

        gc.collect()  # The workers drop the last result once this process has.
        while client and any(client.has_what().values()):
            time.sleep(SAMPLING_SECONDS)
        everywhere(_settle)
        before = np.sum(everywhere(_counters), axis=0)
        with _peak_memory(everywhere(os.getpid), readings["peak_bytes"]):
            seconds, c = time_calls([compute])
        calls, moved = map(int, np.sum(everywhere(_counters), axis=0) - before)
        readings["engine_calls"].append(calls)
        readings["moved_bytes"].append(moved)
        return seconds, c

    def accepts(self, timing: Timing) -> bool:
        has_run = timing.role == "peer" or any(timing.readings["engine_calls"])
        return super().accepts(timing) and has_run

    def columns(self, result: Result) -> dict[str, str]:
        titles = {"peak_bytes": "peak memory", "moved_bytes": "moved between workers"}
        return {
            title: " and ".join(mebibytes(median(each.readings[key])) for each in result.timed)
            for key, title in titles.items()
        }


def _settle() -> None:
    gc.collect()
    return_freed_memory()
    wait_until_quiet()


def _counters(dask_worker: Any = None) -> tuple[int, int]:
    """The products run in this process, and the bytes that it has sent to other workers."""
    return sb.stats()["calls"], dask_worker.transfer_outgoing_bytes_total if dask_worker else 0


@contextmanager
def _peak_memory(processes: Sequence[int], peaks: list[float]) -> Iterator[None]:
    """Append to `peaks` how far the processes' total resident memory rose during the block."""
    samples = [sum(map(resident_bytes, processes))]
    done = threading.Event()

    def sample() -> None:
        while not done.wait(SAMPLING_SECONDS):
            samples.append(sum(map(resident_bytes, processes)))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield
    finally:
        done.set()
        sampler.join()
    peaks.append(max(*samples, sum(map(resident_bytes, processes))) - samples[0])
