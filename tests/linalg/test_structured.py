"""Structured matrices, whose errors, zeros and NaNs must be those of stock NumPy."""

import warnings
from functools import partial

import numpy as np
import pytest
from factors import FAMILIES, WAYS, adjoint, call_ours
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from support import LAYOUTS, all_threads


class Draw:
    """Makes one n x n matrix of each kind."""

    def __init__(self, seed, n, dtype):
        self.rng, self.n, self.is_complex = np.random.default_rng(seed), n, dtype in "FD"

    def combined(self, parts):
        return parts[0] + 1j * parts[1] if self.is_complex else parts[0].astype(float)

    def whole(self, *shape):
        return self.combined(self.rng.integers(-4, 5, (2, *shape)))

    def normal(self, *shape):
        return self.combined(self.rng.standard_normal((2, *shape)))

    def line(self):
        return self.rng.integers(self.n)

    def integers(self):
        return self.whole(self.n, self.n)

    def sparse(self):
        return self.integers() * (self.rng.random((self.n, self.n)) < 2.5 / self.n)

    def low_rank(self):
        rank = self.rng.choice([self.line(), self.n - 1])
        return self.whole(self.n, rank) @ self.whole(rank, self.n)

    def repeated_row(self):
        a = self.normal(self.n, self.n)
        a[self.line()] = a[self.line()]
        return a

    def repeated_column(self):
        return self.repeated_row().T

    def semidefinite(self):
        root = self.rng.choice([self.whole, self.normal])(self.n, self.n - 1)
        return root @ adjoint(root)

    def definite(self):
        root = self.normal(self.n, self.n)
        return root @ adjoint(root) / self.n + np.eye(self.n)

    def diagonal(self):
        return np.diag(self.rng.integers(self.rng.integers(-1, 2), 50, self.n)).astype(float)

    def blocks(self):
        group = self.rng.integers(3, size=self.n)
        return self.definite() * (group[:, None] == group)

    def not_finite(self):
        a = self.rng.choice([self.definite, self.sparse, self.diagonal])()
        a[self.line(), self.line()] = self.rng.choice([np.nan, np.inf, -np.inf])
        return a

    def masked(self):
        return np.full((self.n, self.n), np.nan)


# Results for these are well conditioned, and have no zero that comes from cancellation.
TAME = "definite", "diagonal", "blocks", "masked"
KINDS = (
    *TAME,
    *("integers", "sparse", "low_rank", "repeated_row", "repeated_column", "semidefinite"),
    "not_finite",
)
CALLS = {
    "solve": lambda draw, stack: ((draw.normal(draw.n),), {}),
    "solve for a stack": lambda draw, stack: ((draw.normal(2, *stack, draw.n, 1),), {}),
    "solve for columns": lambda draw, stack: ((draw.normal(draw.n, 3),), {}),
    "inv": lambda draw, stack: ((), {}),
    "det": lambda draw, stack: ((), {}),
    "slogdet": lambda draw, stack: ((), {}),
    "cholesky": lambda draw, stack: ((), {"upper": bool(draw.rng.integers(2))}),
    "qr": lambda draw, stack: ((), {"mode": str(draw.rng.choice(["reduced", "r", "raw"]))}),
}


def outcome(function):
    """Return the arrays or else the error's message, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function()
        except LinAlgError as error:
            return str(error), set()
    parts = result if isinstance(result, tuple) else (result,)
    return parts, {str(each.message) for each in caught}


def memory_order(x):
    return [stride for stride, size in zip(x.strides, x.shape, strict=True) if size > 1]


@settings(max_examples=max(settings.default.max_examples, 300))
@pytest.mark.parametrize("way", WAYS)
@example(  # a singular matrix whose determinant overflows only when it is cast
    call="det", kinds=["low_rank"], n=33, stack=(), layout="c", dtype="f", kernel="portable", seed=0
)
@given(
    call=st.sampled_from(list(CALLS)),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=2),
    n=st.one_of(st.integers(1, 8), st.integers(1, 20), st.sampled_from([33, 70])),
    stack=st.sampled_from([(), (), (1,), (9,), (3, 2), (2, 1, 5)]),
    layout=st.sampled_from(list(LAYOUTS)),
    dtype=st.sampled_from("ddDfF"),
    kernel=st.sampled_from(FAMILIES),
    seed=st.integers(0, 2**32),
)
def test_any_call_ends_as_numpys_does(way, call, kinds, n, stack, layout, dtype, kernel, seed):
    draw, name = Draw(seed, n, dtype), call.split()[0]
    matrices = [getattr(draw, draw.rng.choice(kinds))() for _ in np.ndindex(stack)]
    others, options = CALLS[call](draw, stack)
    operands = [np.reshape(matrices, (*stack, n, n)), *others]
    operands = [LAYOUTS[layout](each.astype(dtype)) for each in operands]

    expected, their_warnings = outcome(partial(getattr(np.linalg, name), *operands, **options))
    with all_threads(1 + seed % 2, kernel=kernel):
        results, our_warnings = outcome(partial(call_ours, way, name, *operands, **options))
    if isinstance(expected, str) or isinstance(results, str):
        assert results == expected
        return

    if way == "sb.linalg" and dtype in "fF":  # NumPy computes in double, and overflows in its cast.
        their_warnings = {each.replace("in cast", "in det") for each in their_warnings}
    assert our_warnings == their_warnings
    for ours, theirs in zip(results, expected, strict=True):
        assert (type(ours), ours.dtype, ours.shape) == (type(theirs), theirs.dtype, theirs.shape)
        assert memory_order(ours) == memory_order(theirs)
        np.testing.assert_array_equal(np.isfinite(ours), np.isfinite(theirs))
        is_tame = set(kinds) <= set(TAME)
        if name == "det" or (is_tame and name not in ("slogdet", "qr")):
            np.testing.assert_array_equal(ours == 0, theirs == 0)
        if is_tame and name != "qr":
            tolerance = 100 * n * np.finfo(dtype).eps
            np.testing.assert_allclose(ours, theirs, tolerance, tolerance)
