"""Time a product of Dask arrays beside dask.array.matmul."""

import argparse
import tempfile
from contextlib import ExitStack
from dataclasses import asdict
from math import ceil, prod
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from ..._base.dtypes import DType, as_dtype
from ..._base.tables import aligned
from .. import limits
from ..arguments import UsageError, comma_separated, explained, one_of, whole_number
from ..bench.suites import LARGEST_SIZE, Case
from ..outputs import conclude
from ..progress import progress_bar
from ..restart import without_openblas_overrides
from . import applications
from .applications import mebibytes, speedup

if TYPE_CHECKING:
    from ..bench.cluster import Figures

SCHEDULERS = ("threads", "cluster")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shape", type=explained(Case.parse), default="5120", help="MxNxK or one size (5120)"
    )
    parser.add_argument(
        "--chunk", type=whole_number(LARGEST_SIZE), default=1024, help="on each axis (1024)"
    )
    parser.add_argument("--dtype", type=explained(as_dtype), default="f32", help="f32 or f64 (f32)")
    parser.add_argument(
        "--scheduler",
        type=comma_separated(one_of(SCHEDULERS)),
        default=",".join(SCHEDULERS),
        help="threads, which is Dask's default, or a cluster on loopback (both)",
    )
    parser.add_argument(
        "--workers",
        type=whole_number(limits.RUNNING_THREADS),
        help="threads or processes (all cores)",
    )
    applications.add_common_arguments(parser)


@without_openblas_overrides
def run(arguments: argparse.Namespace) -> int:
    case, dtype = arguments.shape, arguments.dtype
    _require_feasible(case, dtype, arguments.chunk)
    document = applications.begin(arguments, ["dask", "distributed", "numpy"])
    import dask

    from ..bench import cluster

    workers = arguments.workers or document["sfc_blas"]["threads"]
    print(f"{case} in {dtype}, from files of {arguments.chunk} x {arguments.chunk}")
    document |= {"shape": str(case), "dtype": dtype.name, "chunk": arguments.chunk}
    document |= {"workers": workers, "schedulers": {}}
    faults = []
    with tempfile.TemporaryDirectory() as name, dask.config.set(num_workers=workers):
        folder = Path(name)
        operands = cluster.Operands(folder, case.m, case.n, case.k, arguments.chunk, dtype)
        for scheduler in arguments.scheduler:
            with ExitStack() as stack:
                bar = progress_bar(scheduler, 2 * arguments.rounds, "turn", disable=None)
                progress, client = stack.enter_context(bar), None
                if scheduler == "cluster":
                    client = stack.enter_context(cluster.loopback_cluster(workers, folder))
                results = cluster.measure(operands, client, arguments.rounds, progress.update)
            ours, peer = results[cluster.OURS], results[cluster.PEER]
            rows = [_cells(*item, 2 * case.m * case.n * case.k) for item in results.items()]
            print(f"\n{scheduler}, {workers} worker(s)\n{aligned(rows)}")
            print(f"sfc_blas to dask.array: {speedup(ours.seconds, peer.seconds)}", flush=True)
            document["schedulers"][scheduler] = {who: asdict(x) for who, x in results.items()}
            if not (ours.correct and ours.engine_calls):
                faults.append(f"wrong result from sfc_blas, or none, on {scheduler}")
    return conclude(arguments.json, document, faults)


def _require_feasible(case: Case, dtype: DType, chunk: int) -> None:
    if dtype.name not in ("float32", "float64"):
        raise UsageError(f"--dtype must be float32 or float64, got {dtype}")
    if case != Case(case.m, case.n, case.k):
        raise UsageError(f"--shape must be one product without transposes, got {case}")
    m, n, k = case.m, case.n, case.k
    products = prod(ceil(size / chunk) for size in (m, n, k))
    limits.require_at_most(products, limits.DASK_CHUNK_PRODUCTS, "products of chunks")
    operand_chunks = (min(m, chunk) + min(n, chunk)) * min(k, chunk)
    limits.require_memory((m * n + operand_chunks) * dtype.itemsize, case)
    limits.require_disk((m + n) * k * dtype.itemsize, Path(tempfile.gettempdir()), case)


def _cells(name: str, figures: "Figures", operations: int) -> dict[str, str]:
    seconds = median(figures.seconds)
    return {
        "product": name,
        "time": f"{seconds:.2f} s",
        "GFLOP/s": f"{operations / seconds / 1e9:.1f}",
        "peak memory": mebibytes(median(figures.peak_bytes)),
        "moved between workers": mebibytes(median(figures.moved_bytes)),
        "result": "right" if figures.correct else "wrong",
    }
