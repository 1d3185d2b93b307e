"""Time `numpy.linalg` on matrices that fail or are in doubt: doubts.py FILE."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from script import run

import sfc_blas as sb
from sfc_blas._cli.bench.harness import OURS, Contender, Suite
from sfc_blas._cli.bench.stopwatch import repeated


def problems() -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Yield each one's label, with its function and operands."""
    normal = np.random.default_rng(0).standard_normal
    for n in 4, 100, 1000:
        root, twins = normal((n, n // 2)), normal((n, n))
        twins[:, -1] = twins[:, 0]
        size = f"{n} x {n}"
        yield f"`cholesky` of minus the identity, {size}", (np.linalg.cholesky, -np.eye(n))
        yield f"`cholesky` of half rank, {size}", (np.linalg.cholesky, root @ root.T)
        yield f"`inv` of all ones, {size}", (np.linalg.inv, np.ones((n, n)))
        label = f"`solve` with the last column equal to the first, {size}"
        yield label, (np.linalg.solve, twins, twins[0])
    whole, partly = normal((2, 20_000, 3, 3))
    is_masked = normal(len(whole)) < 1.28  # nine in ten
    whole[is_masked] = partly[is_masked, 1, 1] = np.nan
    yield "`det` of 20,000 of 3 x 3, nine in ten all NaN", (np.linalg.det, whole)
    yield "`det` of 20,000 of 3 x 3, nine in ten with one NaN", (np.linalg.det, partly)


PROBLEMS = dict(problems())


class DoubtSuite(Suite[str]):
    name, cases = "doubts", list(PROBLEMS)

    def contenders(self, label: str) -> Iterator[Contender]:
        function, *operands = PROBLEMS[label]

        def call() -> None:
            with suppress(np.linalg.LinAlgError):
                function(*operands)

        yield Contender(OURS, "ours", repeated(call), context=sb.installed)
        yield Contender("numpy", "peer", repeated(call))


with np.errstate(all="ignore"):
    run(DoubtSuite, rounds=15)
