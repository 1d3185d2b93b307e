"""The functions of `numpy.linalg`. NumPy itself raises the errors for bad arguments."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .. import _core
from .._base.dtypes import DType
from .._base.foreign import any_foreign, call_on_views
from .._products.matmul import hand_back, has_own_rules
from .stacks import (
    LOWER,
    UPPER,
    Array,
    Shape,
    Trouble,
    Troubles,
    factorise_into,
    is_square,
    solution_shape,
    solve_into,
)


class QRResult(NamedTuple):
    """What `qr` returns."""

    Q: Any
    R: Any


class SlogdetResult(NamedTuple):
    """What `slogdet` returns."""

    sign: Any
    logabsdet: Any


@lru_cache(maxsize=256)
def _result_dtype(*dtypes: DType) -> DType | None:
    """Return NumPy's result type, or None if it has no rule of the usual kind for these."""
    if any(dtype.char not in "?bBhHiIlLqQfdFD" for dtype in dtypes):
        return None
    is_single = all(dtype.char in "fF" for dtype in dtypes)
    is_complex = any(dtype.kind == "c" for dtype in dtypes)
    return np.dtype(("FD" if is_complex else "fd")[not is_single])


def _operand(given: Any) -> Array:
    """Return a plain array. One of a type with rules of its own comes out empty, for NumPy."""
    if type(given) is np.ndarray:
        return given
    is_special = not isinstance(given, np.ndarray) and has_own_rules(given)
    return np.empty(0) if is_special else np.asarray(given)


def _like(given: Any, result: Array) -> Any:
    """Give the result the operand's subclass, as NumPy does."""
    if type(given) is np.ndarray or not hasattr(given, "__array_wrap__"):
        return result
    return given.__array_wrap__(result)


def _settle(
    troubles: Troubles,
    message: str,
    function: Callable[..., Any],
    stack: Shape,
    operands: tuple[Array, ...],
    results: tuple[Array, ...],
) -> None:
    """Raise for a bad pivot, and let NumPy redo the matrices that hold NaN or infinity.

    Which results those values reach depends on the LAPACK, so NumPy's own answer is the right one.
    """
    if any(kind == Trouble.BAD_PIVOT for _, kind, _ in troubles):
        raise LinAlgError(message)
    chosen = np.zeros(stack, bool)
    chosen.flat[[item for item, _, _ in troubles]] = True
    some = [
        x if x.ndim == 1 else np.broadcast_to(x, stack + x.shape[-2:])[chosen] for x in operands
    ]
    name = getattr(function, "func", function).__name__
    theirs = _core.hand_back(name, "it holds NaN or infinity", function, tuple(some), {})
    for result, values in zip(results, theirs if len(results) > 1 else [theirs], strict=True):
        result[chosen] = values


def solve(a: Any, b: Any) -> Any:
    """Solve ``a @ x = b`` by LU with partial pivoting, as `numpy.linalg.solve`.

    Parameters
    ----------
    a : (..., N, N) array_like
    b : (N,) or (..., N, K) array_like

    Returns
    -------
    array
        In the operands' precision, and of their library. Integers give float64.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is singular or not square.
    """
    if any_foreign((a, b)):
        return call_on_views(solve, a, b)
    left, right = _operand(a), _operand(b)
    dtype, shape = _result_dtype(left.dtype, right.dtype), solution_shape(left, right)
    if dtype is None or shape is None or not left.size:
        return hand_back(np.linalg.solve, a, b)
    x = np.empty(shape, dtype)
    if troubles := solve_into(x, "solve", left, right):
        stack = shape[: -min(right.ndim, 2)]
        _settle(troubles, "Singular matrix", np.linalg.solve, stack, (left, right), (x,))
    return _like(b, x)


def inv(a: Any) -> Any:
    """Return the inverse of a matrix or of each in a stack, as `numpy.linalg.inv`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is singular or not square.
    """
    if any_foreign((a,)):
        return call_on_views(inv, a)
    matrix = _operand(a)
    if (dtype := _result_dtype(matrix.dtype)) is None or not (is_square(matrix) and matrix.size):
        return hand_back(np.linalg.inv, a)
    x = np.empty(matrix.shape, dtype)
    if troubles := factorise_into(x, None, "inv", matrix):
        _settle(troubles, "Singular matrix", np.linalg.inv, x.shape[:-2], (matrix,), (x,))
    return _like(a, x)


def cholesky(a: Any, /, *, upper: bool = False) -> Any:
    """Return the Cholesky factor, as `numpy.linalg.cholesky`.

    Parameters
    ----------
    a : (..., N, N) array_like
        Only the triangle that the factor has is used.
    upper : bool, default False
        Whether to return U with ``a = U.conj().mT @ U``, or else L with ``a = L @ L.conj().mT``.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is not positive definite or not square.
    """
    if any_foreign((a,)):
        return call_on_views(cholesky, a, upper=upper)
    matrix = _operand(a)
    if (dtype := _result_dtype(matrix.dtype)) is None or not (is_square(matrix) and matrix.size):
        return hand_back(np.linalg.cholesky, a, upper=upper)
    x = np.empty(matrix.shape, dtype)
    if troubles := factorise_into(x, None, "cholesky", matrix, UPPER if upper else LOWER):
        theirs = partial(np.linalg.cholesky, upper=upper)
        _settle(troubles, "Matrix is not positive definite", theirs, x.shape[:-2], (matrix,), (x,))
    return _like(a, x)


def det(a: Any) -> Any:
    """Return the determinant of a matrix or of each in a stack, as `numpy.linalg.det`."""
    if any_foreign((a,)):
        return call_on_views(det, a)
    matrix = _operand(a)
    if (dtype := _result_dtype(matrix.dtype)) is None or not (is_square(matrix) and matrix.size):
        return hand_back(np.linalg.det, a)
    x = np.empty(matrix.shape[:-2], dtype)
    if troubles := factorise_into(x, None, "det", matrix):
        _settle(troubles, "", np.linalg.det, x.shape, (matrix,), (x,))
    return x if x.ndim else x[()]


def slogdet(a: Any) -> Any:
    """Return the determinant's sign and the log of its magnitude, as `numpy.linalg.slogdet`.

    Returns
    -------
    SlogdetResult
        The named tuple ``(sign, logabsdet)``, which is ``(0, -inf)`` for a singular matrix.
    """
    if any_foreign((a,)):
        return call_on_views(slogdet, a)
    matrix = _operand(a)
    if (dtype := _result_dtype(matrix.dtype)) is None or not (is_square(matrix) and matrix.size):
        return hand_back(np.linalg.slogdet, a)
    stack = matrix.shape[:-2]
    sign, log = np.empty(stack, dtype), np.empty(stack, dtype.char.lower())
    if troubles := factorise_into(sign, log, "slogdet", matrix):
        _settle(troubles, "", np.linalg.slogdet, stack, (matrix,), (sign, log))
    return SlogdetResult(sign, log) if stack else SlogdetResult(sign[()], log[()])


def qr(a: Any, mode: str = "reduced") -> Any:
    """Factorise by Householder reflections, with LAPACK's signs, as `numpy.linalg.qr`.

    Parameters
    ----------
    a : (..., M, N) array_like
    mode : {"reduced", "complete", "r", "raw"}
        With K as the smaller of M and N, they give: Q and R of shapes (M, K) and (K, N); Q and R of
        shapes (M, M) and (M, N); the first R alone; the transposed reflectors and their factors.

    Returns
    -------
    QRResult, array or tuple
    """
    if any_foreign((a,)):
        return call_on_views(qr, a, mode=mode)
    matrix = _operand(a)
    dtype = _result_dtype(matrix.dtype)
    is_usual = matrix.ndim >= 2 and matrix.size and mode in ("reduced", "complete", "r", "raw")
    if dtype is None or not is_usual:
        return hand_back(np.linalg.qr, a, mode)
    *stack, m, n = matrix.shape
    k = min(m, n)
    if mode == "raw":
        reflectors, tau = np.empty(matrix.shape, dtype), np.empty((*stack, k), dtype)
        factorise_into(reflectors, tau, "qr_raw", matrix)
        return _like(a, reflectors.mT), tau
    sides = m if mode == "complete" else k if mode == "reduced" else 0
    q, r = np.empty((*stack, m, sides), dtype), np.empty((*stack, max(k, sides), n), dtype)
    factorise_into(q, r, "qr", matrix, sides=sides)
    return QRResult(_like(a, q), _like(a, r)) if sides else _like(a, r)
