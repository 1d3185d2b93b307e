"""Racing the usable kernels for one type, since their order of preference is only a guess."""

from collections.abc import Sequence

import sfc_blas as sb

from ..bench.harness import Settings, measure
from ..bench.operands import Types
from ..bench.product_suite import ProductSuite
from ..bench.suites import Case
from .jobs import Job

# The types that have several kernels on some CPU, and that people multiply the most.
USUAL_TYPES = ("float32", "float64", "bfloat16", "float16", "int8:int32")
# The smallest comes first, where the slow kernels drop out at little cost.
CASES = Case(512, 512, 512), Case(1024, 2048, 2048), Case(4096, 4096, 4096)
ROUNDS = 5
# Speeds over the default kernel's: a challenger needs the first for every shape, and the second
# for the largest.
LEAST_SPEED = 0.98
WINNING_SPEED = 1.03


def entrants(job: Job) -> list[str]:
    """Return the kernels that serve the job's types, the default one first."""
    return [name for name in sb.kernels() if _serves(name, job)]


def _serves(kernel: str, job: Job) -> bool:
    try:
        with sb.config(kernel=kernel):
            job.state()
    except ValueError:
        return False
    return True


def winner(
    kernels: Sequence[str], types: Types, cases: Sequence[Case], threads: int
) -> tuple[str, float]:
    """Return the kernel to use, and its speed over the first one's for the last shape."""
    default, speeds = kernels[0], dict.fromkeys(kernels[1:], 1.0)
    for case in cases:
        if not speeds:
            break
        settings = Settings(threads, kernels=(default, *speeds), rounds=ROUNDS)
        (run,) = measure([ProductSuite(settings, "race", [case], types)])
        first, *others = (each for each in run.results[0].timed if each.role == "ours")
        ratios = {other.name: other.ratio_to(first) for other in others if not other.wrong}
        speeds = {name: ratio for name, ratio in ratios.items() if ratio >= LEAST_SPEED}
    best = max(speeds, key=speeds.__getitem__, default=default)
    return (best, speeds[best]) if speeds.get(best, 0) >= WINNING_SPEED else (default, 1.0)
