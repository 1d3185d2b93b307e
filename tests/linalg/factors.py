"""Matrices to factorise, the ways to do so, and the backward errors of the results."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import sfc_blas as sb

FLOATS = [np.dtype(code) for code in "fdFD"]
# The kernels that have leaves of their own.
FAMILIES = [name for name in sb.kernels() if name in ("avx512", "avx2", "neon", "portable")]

every_dtype = pytest.mark.parametrize("dtype", FLOATS, ids=str)
every_family = pytest.mark.parametrize("kernel", FAMILIES, indirect=True)


def normal(shape, dtype, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def adjoint(x):
    return x.conj().mT


def positive_definite(shape, dtype, seed=0):
    x = normal(shape, dtype, seed)
    return x @ adjoint(x) + np.eye(shape[-1], dtype=dtype)


def triangle(a, lower, unit=False):
    half = np.tril(a, -unit) if lower else np.triu(a, int(unit))
    return half + unit * np.eye(*a.shape[-2:], dtype=a.dtype)


def poisoned(a, lower, unit=False):
    """The matrix with NaN wherever a routine on that triangle must not look."""
    return np.where(triangle(np.ones(a.shape), lower) - unit * np.eye(a.shape[-1]), a, np.nan)


def backward_error(left, right, product):
    """How far `left @ right` is from `product`, in roundings of the operands' precision.

    This is the measure of LAPACK's testers, without their division by the order of the matrix.
    """
    eps = np.finfo(right.dtype).eps
    left, right, product = (np.asarray(x, np.complex128) for x in (left, right, product))

    def norm(x):
        return np.abs(x).sum(axis=-1).max(axis=-1, initial=0)

    scale = norm(left) * norm(right) + norm(product)
    return (norm(left @ right - product) / np.where(scale == 0, 1, scale)).max(initial=0) / eps


def assert_product(left, right, product):
    """LAPACK's own errors on the matrices of these tests stay under 8."""
    assert backward_error(left, right, product) < 8


def unpacked_lu(lu, pivots):
    """Return P' L and U of one matrix."""
    k = len(pivots)
    left = triangle(lu[:, :k], lower=True, unit=True)
    for i in reversed(range(k)):
        left[[i, pivots[i]]] = left[[pivots[i], i]]
    return left, np.triu(lu[:k])


WAYS = "sb.linalg", "installed", "ufuncs"


def call_ours(way, name, *arguments, **options):
    """Call one of our functions by its name, so that `numpy.linalg` stays NumPy's in the test."""
    function = getattr(sb.linalg if way == "sb.linalg" else np.linalg, name)
    if way == "ufuncs":  # NumPy's own Python code, which a plain call skips
        function = function.__wrapped__
    before = sb.stats()["calls"]
    try:
        with nullcontext() if way == "sb.linalg" else sb.installed():
            return function(*arguments, **options)
    finally:
        assert sb.stats()["calls"] > before or not np.size(arguments[0])


every_way = pytest.mark.parametrize("ours", [partial(call_ours, way) for way in WAYS], ids=WAYS)
