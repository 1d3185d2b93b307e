"""The solvers of `scipy.linalg`. SciPy is only imported to raise an error or to give a warning."""

import importlib
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .._base.dtypes import DType
from .._base.foreign import any_foreign, as_numpy, call_on_views
from .._products.matmul import hand_back
from .stacks import (
    LOWER,
    UPPER,
    Array,
    Trouble,
    Troubles,
    factorise_into,
    is_square,
    solution_shape,
    solve_into,
)

_TRANS = {0: 0, 1: 1, 2: 2, "N": 0, "T": 1, "C": 2}


def _scipy(name: str) -> Any:
    return getattr(importlib.import_module("scipy.linalg"), name)


@lru_cache(maxsize=256)
def _lapack_dtype(*dtypes: DType) -> DType:
    """Return the type in which SciPy computes: single precision, if that holds every operand."""
    is_single = all(dtype.itemsize <= 2 or dtype.char in "fF" for dtype in dtypes)
    is_complex = any(dtype.kind == "c" for dtype in dtypes)
    return np.dtype(("FD" if is_complex else "fd")[not is_single])


def _operand(given: Any, check_finite: bool) -> Array:
    return np.asarray_chkfinite(given) if check_finite else np.asarray(given)


def _first_bad_pivot(troubles: Troubles) -> int | None:
    return next((place for _, kind, place in troubles if kind == Trouble.BAD_PIVOT), None)


def solve_triangular(
    a: Any,
    b: Any,
    trans: int | str = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    """Solve ``op(a) @ x = b`` for a triangular `a`, as `scipy.linalg.solve_triangular`.

    Parameters
    ----------
    a : (..., N, N) array_like
    b : (N,) or (..., N, K) array_like
    trans : {0, 1, 2, "N", "T", "C"}, default 0
        ``op`` is nothing, the transpose or the conjugate transpose.
    lower : bool, default False
        Whether to use the lower triangle of `a`, or else the upper one.
    unit_diagonal : bool, default False
        Whether to take the diagonal as ones, without reading it.
    overwrite_b : bool
        Accepted as in SciPy, but `b` is never overwritten.
    check_finite : bool, default True
        Whether to raise ValueError if an operand holds NaN or infinity.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the diagonal holds a zero.
    """
    options = trans, lower, unit_diagonal, False, check_finite
    if any_foreign((a, b)):
        return call_on_views(solve_triangular, a, b, *options)
    a, b = _operand(a, check_finite), _operand(b, check_finite)
    if (shape := solution_shape(a, b)) is None or trans not in _TRANS:
        return hand_back(_scipy("solve_triangular"), a, b, *options)
    x = np.empty(shape, _lapack_dtype(a.dtype, b.dtype))
    form = LOWER if lower else UPPER, _TRANS[trans], bool(unit_diagonal)
    troubles = solve_into(x, "solve_triangular", a, b, None, *form)
    if troubles and x.size and (place := _first_bad_pivot(troubles)) is not None:
        raise LinAlgError(f"singular matrix: resolution failed at diagonal {place}")
    return x


def lu_factor(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    """Factorise with partial pivoting, as `scipy.linalg.lu_factor`.

    A singular matrix gives SciPy's `LinAlgWarning`. The options are as in `solve_triangular`.

    Returns
    -------
    lu : (..., M, N) array
        U, and below it L without its unit diagonal.
    piv : (..., K) array of int32
        Row ``i`` was swapped with row ``piv[i]``, for each ``i`` in turn.
    """
    if any_foreign((a,)):
        return call_on_views(lu_factor, a, check_finite=check_finite)
    a = _operand(a, check_finite)
    if a.ndim < 2 or a.shape[-2] >= 2**30:  # The leaves count the lanes of a column in 32 bits.
        return hand_back(_scipy("lu_factor"), a, False, check_finite)
    lu = np.empty(a.shape, _lapack_dtype(a.dtype))
    pivots = np.empty((*a.shape[:-2], min(a.shape[-2:])), np.int32)
    troubles = factorise_into(lu, pivots, "lu_factor", a)
    if troubles and (place := _first_bad_pivot(troubles)) is not None:
        message = f"Diagonal number {place + 1} is exactly zero. Singular matrix."
        warnings.warn(message, _scipy("LinAlgWarning"), stacklevel=2)
    return lu, pivots


def lu_solve(
    lu_and_piv: Any, b: Any, trans: int = 0, overwrite_b: bool = False, check_finite: bool = True
) -> Any:
    """Solve ``op(a) @ x = b`` from the result of `lu_factor`, as `scipy.linalg.lu_solve`.

    The factors may be SciPy's. The other arguments are as in `solve_triangular`.
    """
    lu, pivots = lu_and_piv
    if any_foreign((lu, pivots, b)):
        return call_on_views(
            lambda lu, pivots, b: lu_solve((lu, pivots), b, trans, False, check_finite),
            lu,
            pivots,
            b,
        )
    lu, pivots, b = np.asarray(lu), np.asarray(pivots), _operand(b, check_finite)
    shape = solution_shape(lu, b, pivots.shape[:-1])
    if shape is None or pivots.shape[-1:] != lu.shape[-1:] or trans not in (0, 1, 2):
        return hand_back(_scipy("lu_solve"), (lu, pivots), b, trans, False, check_finite)
    pivots = pivots.astype(np.int64)  # A copy, which no other thread can change after the check.
    if pivots.size and pivots.view(np.uint64).max() >= lu.shape[-1]:
        raise ValueError(f"the pivots must be rows of lu, from 0 to {lu.shape[-1] - 1}")
    x = np.empty(shape, _lapack_dtype(lu.dtype, b.dtype))
    solve_into(x, "lu_solve", lu, b, pivots, trans=int(trans))
    return x


def cho_factor(
    a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> Any:
    """Return the Cholesky factor and `lower`, for `cho_solve`, as `scipy.linalg.cho_factor`.

    The factor's other triangle is zero. The options are as in `solve_triangular`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is not positive definite.
    """
    if any_foreign((a,)):
        return call_on_views(cho_factor, a, lower, check_finite=check_finite)
    a = _operand(a, check_finite)
    if not is_square(a):
        return hand_back(_scipy("cho_factor"), a, lower, False, check_finite)
    factor = np.empty(a.shape, _lapack_dtype(a.dtype))
    troubles = factorise_into(factor, None, "cholesky", a, LOWER if lower else UPPER)
    if troubles and (place := _first_bad_pivot(troubles)) is not None:
        raise LinAlgError(f"{place + 1}-th leading minor of the array is not positive definite")
    return factor, lower


def cho_solve(
    c_and_lower: Any, b: Any, overwrite_b: bool = False, check_finite: bool = True
) -> Any:
    """Solve ``a @ x = b`` from the result of `cho_factor`, as `scipy.linalg.cho_solve`.

    The factor may be SciPy's. The other arguments are as in `solve_triangular`.
    """
    factor, lower = c_and_lower
    if any_foreign((factor, b)):
        return call_on_views(
            lambda factor, b: cho_solve((factor, lower), b, False, check_finite), factor, b
        )
    factor, b = _operand(factor, check_finite), _operand(b, check_finite)
    # For a stack, SciPy's `cho_factor` gives an array of equal flags.
    flags = {lower} if isinstance(lower, bool) else set(map(bool, np.ravel(as_numpy(lower))))
    if (shape := solution_shape(factor, b)) is None or len(flags) != 1:
        return hand_back(_scipy("cho_solve"), (factor, lower), b, False, check_finite)
    x = np.empty(shape, _lapack_dtype(factor.dtype, b.dtype))
    solve_into(x, "cho_solve", factor, b, triangle=LOWER if flags.pop() else UPPER)
    return x
