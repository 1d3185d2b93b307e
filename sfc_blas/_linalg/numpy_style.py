"""The functions of `numpy.linalg`. NumPy itself raises the errors for bad arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .. import _core
from .._base.foreign import any_foreign, call_on_views
from .._products.matmul import hand_back, has_own_rules
from .triangles import LOWER, UPPER, WHOLE

_SOLVE, _INV, _CHOLESKY, _DET, _SLOGDET, _QR, _QR_RAW = (
    _core.LINALG[name] for name in ("solve", "inv", "cholesky", "det", "slogdet", "qr", "qr_raw")
)
_QR_MODES = "reduced", "complete", "r", "raw"  # in the extension's order

# NumPy's own named tuples, which it does not export.
QRResult: Any = type(np.linalg.qr(np.empty((0, 0))))
SlogdetResult: Any = type(np.linalg.slogdet(np.empty((0, 0))))


def _retry(ours: Callable[..., Any], *operands: Any, **options: Any) -> Any:
    """Try again with plain arrays, or let NumPy deal with operands that are plain already."""
    if any_foreign(operands):
        return call_on_views(ours, *operands, **options)
    is_plain = all(type(each) is np.ndarray for each in operands)
    if is_plain or any(has_own_rules(x) and not isinstance(x, np.ndarray) for x in operands):
        return hand_back(getattr(np.linalg, ours.__name__), *operands, **options)
    result = ours(*map(np.asarray, operands), **options)
    # As in NumPy, the matrices among the results get the last operand's subclass.
    wrap = getattr(operands[-1], "__array_wrap__", None)
    if wrap is None or ours in (det, slogdet):
        return result
    if isinstance(result, QRResult):
        return QRResult(*map(wrap, result))
    return (wrap(result[0]), result[1]) if isinstance(result, tuple) else wrap(result)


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
    if (done := _core.linalg(_SOLVE, a, b, WHOLE, 0, False, None)) is None:
        return _retry(solve, a, b)
    x, _, has_failed = done
    if has_failed:
        raise LinAlgError("Singular matrix")
    return x


def inv(a: Any) -> Any:
    """Return the inverse of a matrix or of each in a stack, as `numpy.linalg.inv`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is singular or not square.
    """
    if (done := _core.linalg(_INV, a, None, WHOLE, 0, False, None)) is None:
        return _retry(inv, a)
    x, _, has_failed = done
    if has_failed:
        raise LinAlgError("Singular matrix")
    return x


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
    if (
        done := _core.linalg(_CHOLESKY, a, None, UPPER if upper else LOWER, 0, False, None)
    ) is None:
        return _retry(cholesky, a, upper=upper)
    x, _, has_failed = done
    if has_failed:
        raise LinAlgError("Matrix is not positive definite")
    return x


def det(a: Any) -> Any:
    """Return the determinant of a matrix or of each in a stack, as `numpy.linalg.det`."""
    if (done := _core.linalg(_DET, a, None, WHOLE, 0, False, None)) is None:
        return _retry(det, a)
    x, _, _ = done
    return x if x.ndim else x[()]


def slogdet(a: Any) -> Any:
    """Return the determinant's sign and the log of its magnitude, as `numpy.linalg.slogdet`.

    Returns
    -------
    SlogdetResult
        The named tuple ``(sign, logabsdet)``, which is ``(0, -inf)`` for a singular matrix.
    """
    if (done := _core.linalg(_SLOGDET, a, None, WHOLE, 0, False, None)) is None:
        return _retry(slogdet, a)
    sign, log, _ = done
    return SlogdetResult(sign, log) if sign.ndim else SlogdetResult(sign[()], log[()])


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
    routine = _QR_RAW if mode == "raw" else _QR
    if mode not in _QR_MODES or not (
        done := _core.linalg(routine, a, None, WHOLE, _QR_MODES.index(mode), False, None)
    ):
        return _retry(qr, a, mode=mode)
    first, second, _ = done
    if mode == "raw":
        return first.mT, second
    return second if mode == "r" else QRResult(first, second)
