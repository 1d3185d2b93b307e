"""What a user pays besides arithmetic: calls, the import, memory, and threads that do not scale."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from checkout._cli.bench.harness import Contender, Suite
from checkout._cli.bench.operands import Types
from checkout._cli.bench.stopwatch import repeated
from checkout._cli.bench.suites import Case
from scipy.linalg import blas

import sfc_blas as sb

from .common import measured, our_call, require, require_on_engine, settings, skip_unless

LARGE = Case(2048, 2048, 2048)


class Calls:
    """A 4x4 product through each way in."""

    params = ("sb.matmul", "sb.gemm", "sb.blas.sgemm", "installed", "numpy", "scipy")
    param_names = ("function",)

    def setup(self, function: str) -> None:
        if function == "installed":
            skip_unless(hasattr(sb, "install"))
            sb.install()
        if function == "sb.blas.sgemm":
            require("sfc_blas.blas")
            leading = (sb.blas.sgemm, 1.0)
        else:
            others = {
                "sb.matmul": (sb.matmul,),
                "sb.gemm": (sb.gemm, 1.0),
                "scipy": (blas.sgemm, 1.0),
            }
            leading = others.get(function, (np.matmul,))
        self.multiply = partial(*leading, *np.ones((2, 4, 4), np.float32))

    def time_call(self, _function: str) -> None:
        self.multiply()

    time_call.pretty_name = "A 4x4 product through each way in"

    def teardown(self, function: str) -> None:
        if function == "installed":
            sb.uninstall()


def timeraw_import() -> tuple[str, str]:
    return "import sfc_blas", "import numpy"


timeraw_import.pretty_name = "Importing sfc_blas"


class Memory:
    params = ("float32", "float64", "bfloat16")
    param_names = ("dtype",)

    def setup(self, dtype: str) -> None:
        require_on_engine(LARGE, Types.parse(dtype))
        self.multiply = our_call(LARGE, Types.parse(dtype))

    def peakmem_matmul(self, _dtype: str) -> None:
        self.multiply()

    def track_scratch(self, _dtype: str) -> int:
        self.multiply()
        return sb.stats()["peak_scratch_bytes"]

    peakmem_matmul.pretty_name = "The process's memory at 2048^3"
    track_scratch.pretty_name = "Scratch memory at 2048^3"
    track_scratch.unit = "bytes"


class _ThreadSuite(Suite[int]):
    name = "threads"

    def contenders(self, most: int) -> Iterator[Contender]:
        turn = repeated(our_call(LARGE, Types.parse("float32")))
        for name, threads in ("all", most), ("one", 1):
            yield Contender(name, "ours", turn, context=partial(sb.config, threads=threads))


class Threads:
    params = (2, 4, 8, 16, 32, 64, 128)
    param_names = ("threads",)

    def setup(self, threads: int) -> None:
        skip_unless(threads <= sb.info()["threads"])

    def track_time_over_one_thread(self, threads: int) -> float:
        suite = _ThreadSuite(settings(9, peers=()))
        suite.cases = [threads]
        return measured(suite).results[0].ratio("one", "all")

    track_time_over_one_thread.pretty_name = "Scaling over threads at 2048^3"
    track_time_over_one_thread.unit = "time / one thread's time"
