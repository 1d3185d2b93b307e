"""Checks of results, cheap enough to follow every turn."""

from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np

from ..._base.dtypes import load_ml_dtypes
from .operands import Array, Types
from .suites import Case

SAMPLED_LINES = 128
SAMPLED_MATRICES = 32


def distance_from(expected: Any) -> Callable[[Any], float]:
    """Return a check that gives a result's error, relative to the norm of `expected`."""
    return lambda result: float(np.linalg.norm(result - expected) / np.linalg.norm(expected))


class Reference:
    """A grid of a product's rows and columns, computed in 64 bits."""

    def __init__(self, case: Case, types: Types, a: Array, b: Array) -> None:
        self._case = case
        stack = _spread(case.batch or 1, SAMPLED_MATRICES)
        rows, columns = _spread(case.m, SAMPLED_LINES), _spread(case.n, SAMPLED_LINES)
        self._grid = np.ix_(stack, rows, columns)

        kind = types.promoted.kind
        wide = np.int64 if kind in "biu" else np.complex128 if kind == "c" else np.float64
        a = _lines(a.reshape(-1, case.m, case.k), stack, rows).astype(wide)
        b = _lines(b.reshape(-1, case.k, case.n).swapaxes(1, 2), stack, columns).astype(wide)
        b = b.swapaxes(1, 2)
        self._expected = a @ b
        self._sum_error = None
        if wide is not np.int64:
            # The textbook bound, k eps |A||B|, passes a result of zeros once k is in the hundreds
            # of thousands. Rounding errors of random terms add up like a random walk instead: to
            # about eps |A||B| / 4 where the signs are mixed, and eps sqrt(k) |C| / 4 where not.
            walk = 16 * (abs(a) @ abs(b)) + 2 * sqrt(case.k) * abs(self._expected)
            self._sum_error = float(np.finfo(types.fma_dtype).eps) * walk

    def accepts(self, result: Array) -> bool:
        """Whether `result` is exact (integers) or within the error of wide sums rounded once."""
        if result.shape != self._case.c_shape:
            return False
        sample = result.reshape(-1, self._case.m, self._case.n)[self._grid]
        if self._sum_error is None:
            return np.array_equal(sample, self._expected.astype(result.dtype))
        limits = load_ml_dtypes().finfo(result.dtype)
        size = abs(self._expected) + self._sum_error
        rounding = float(limits.eps) / 2 * size + float(limits.smallest_subnormal)
        error = abs(sample.astype(self._expected.dtype) - self._expected)
        overflowed = (size > float(limits.max)) & ~np.isfinite(error)
        return bool(np.all((error <= self._sum_error + rounding) | overflowed))


def _spread(size: int, count: int) -> Array:
    """Return both ends of range(size), and a random index from each of `count` equal intervals."""
    if size <= count:
        return np.arange(size)
    edges = np.arange(count + 1) * size // count
    return np.union1d(
        np.random.default_rng(0).integers(edges[:-1], edges[1:]), np.array([0, size - 1])
    )


def _lines(matrices: Array, stack: Array, lines: Array) -> Array:
    """These rows of these matrices; a lone matrix serves the whole stack."""
    return np.asarray(matrices[np.ix_(stack if len(matrices) > 1 else stack[:1], lines)])
