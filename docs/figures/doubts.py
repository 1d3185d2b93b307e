"""Time `numpy.linalg` on matrices that fail or are in doubt, and write the ratios as JSON."""

import json
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

import sfc_blas as sb
from sfc_blas._cli.bench.stopwatch import Stopwatch, median_speedup, take_turns

ROUNDS = 15
normal = np.random.default_rng(0).standard_normal


def speedup(function: Callable[..., Any], *operands: Any) -> float:
    def call() -> None:
        with suppress(np.linalg.LinAlgError):
            function(*operands)

    watches = {name: Stopwatch([call]) for name in ("numpy", "ours")}
    seconds: dict[str, list[float]] = {name: [] for name in watches}
    for name in take_turns(list(watches), ROUNDS):
        with sb.installed() if name == "ours" else nullcontext():
            seconds[name].append(watches[name].turn()[0])
    return median_speedup(seconds["ours"], seconds["numpy"])


def single_matrices(n: int) -> dict[str, float]:
    root, twins = normal((n, n // 2)), normal((n, n))
    twins[:, -1] = twins[:, 0]
    return {
        "`cholesky` of minus the identity": speedup(np.linalg.cholesky, -np.eye(n)),
        "`cholesky` of half rank": speedup(np.linalg.cholesky, root @ root.T),
        "`inv` of all ones": speedup(np.linalg.inv, np.ones((n, n))),
        "`solve` with the last column equal to the first": speedup(
            np.linalg.solve, twins, twins[0]
        ),
    }


def stacks() -> dict[str, float]:
    whole, partly = normal((2, 20_000, 3, 3))
    is_masked = normal(len(whole)) < 1.28  # nine in ten
    whole[is_masked] = partly[is_masked, 1, 1] = np.nan
    return {"all NaN": speedup(np.linalg.det, whole), "one NaN": speedup(np.linalg.det, partly)}


with np.errstate(all="ignore"):
    figures = {"single": {n: single_matrices(n) for n in (4, 100, 1000)}, "stacks": stacks()}
Path(sys.argv[1]).write_text(json.dumps(figures))
