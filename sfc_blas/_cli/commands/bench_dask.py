"""Time a product of Dask arrays beside dask.array.matmul."""

import argparse
import tempfile
from math import ceil, prod
from pathlib import Path

import sfc_blas as sb

from ..._base.dtypes import DType, as_dtype
from .. import limits
from ..arguments import UsageError, comma_separated, explained, one_of, whole_number
from ..bench.harness import Settings
from ..bench.suites import LARGEST_SIZE, Case
from ..outputs import conclude
from ..restart import without_openblas_overrides
from . import applications

PACKAGES = ("dask", "distributed")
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
    case, dtype, chunk = arguments.shape, arguments.dtype, arguments.chunk
    _require_feasible(case, dtype, chunk)
    applications.require(PACKAGES, arguments.json)
    import dask

    from ..bench.cluster import DaskSuite, Operands

    settings = Settings(sb.info()["threads"], rounds=arguments.rounds)
    workers = arguments.workers or settings.threads
    print(f"{case} in {dtype}, from files of {chunk} x {chunk}", flush=True)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=workers):
        operands = Operands(Path(folder), case.m, case.n, case.k, chunk, dtype)
        suites = [DaskSuite(settings, operands, name, workers) for name in arguments.scheduler]
        found = applications.time_suites(suites, settings, PACKAGES)
    problem = {"shape": str(case), "dtype": dtype.name, "chunk": chunk, "workers": workers}
    return conclude(arguments.json, found.document | problem, found.faults)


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
