"""NumPy's solvers and factorisations. NumPy itself raises the errors for bad arguments."""

from typing import Any

import numpy as np

from .. import _core
from .retry import retry
from .triangles import LOWER, UPPER, WHOLE

_SOLVE, _INV, _CHOLESKY, _DET, _SLOGDET, _QR, _QR_RAW = (
    _core.LINALG[name] for name in ("solve", "inv", "cholesky", "det", "slogdet", "qr", "qr_raw")
)
_QR_MODES = "reduced", "complete", "r", "raw"  # in the extension's order

# NumPy's own named tuples, which it does not export.
QRResult: Any = type(np.linalg.qr(np.empty((0, 0))))
SlogdetResult: Any = type(np.linalg.slogdet(np.empty((0, 0))))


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
    x = _core.linalg(_SOLVE, a, b, WHOLE, 0, False, None)
    return retry(solve, a, b) if x is None else x


def inv(a: Any) -> Any:
    """Return the inverse of a matrix or of each in a stack, as `numpy.linalg.inv`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is singular or not square.
    """
    x = _core.linalg(_INV, a, None, WHOLE, 0, False, None)
    return retry(inv, a) if x is None else x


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
    x = _core.linalg(_CHOLESKY, a, None, UPPER if upper else LOWER, 0, False, None)
    return retry(cholesky, a, upper=upper) if x is None else x


def det(a: Any) -> Any:
    """Return the determinant of a matrix or of each in a stack, as `numpy.linalg.det`."""
    x = _core.linalg(_DET, a, None, WHOLE, 0, False, None)
    return retry(det, a, wrapped=()) if x is None else x


def slogdet(a: Any) -> Any:
    """Return the determinant's sign and the log of its magnitude, as `numpy.linalg.slogdet`.

    Returns
    -------
    SlogdetResult
        The named tuple ``(sign, logabsdet)``, which is ``(0, -inf)`` for a singular matrix.
    """
    done = _core.linalg(_SLOGDET, a, None, WHOLE, 0, False, None)
    return retry(slogdet, a, wrapped=()) if done is None else SlogdetResult(*done)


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
    done = None
    if mode in _QR_MODES:
        routine = _QR_RAW if mode == "raw" else _QR
        done = _core.linalg(routine, a, None, WHOLE, _QR_MODES.index(mode), False, None)
    if done is None:
        return retry(qr, a, wrapped=(0,) if mode == "raw" else (0, 1), mode=mode)
    if mode == "raw":
        return done[0].mT, done[1]
    return done if mode == "r" else QRResult(*done)


FUNCTIONS = solve, inv, cholesky, det, slogdet, qr
