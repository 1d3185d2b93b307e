"""The solvers of `scipy.linalg`. SciPy is only imported for what is unusual or in doubt."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .. import _core
from .._base.foreign import any_foreign, as_numpy, call_on_views
from .._products.matmul import hand_back
from .triangles import LOWER, UPPER, WHOLE

_SOLVE_TRIANGULAR, _LU_FACTOR, _LU_SOLVE, _CHO_FACTOR, _CHO_SOLVE = (
    _core.LINALG[name]
    for name in ("solve_triangular", "lu_factor", "lu_solve", "cho_factor", "cho_solve")
)
_TRANS = {0: 0, 1: 1, 2: 2, "N": 0, "T": 1, "C": 2}


def _scipy(name: str) -> Any:
    return getattr(importlib.import_module("scipy.linalg"), name)


def _operand(given: Any, check_finite: bool) -> Any:
    return np.asarray_chkfinite(given) if check_finite else np.asarray(given)


def _redo_in_scipy(
    name: str, a: Any, troubles: list[tuple[int, int, str]], redo: Callable[[Any], None]
) -> None:
    """Call ``redo(index)`` for each troubled matrix of a stack, as one fallback.

    A trouble is the matrix's flat index, a position on its diagonal, and why that is in doubt.
    """

    def redo_all(a: Any) -> None:
        for item, _, _ in sorted(troubles):
            redo(np.unravel_index(item, a.shape[:-2]))

    _core.hand_back(name, min(troubles)[2], redo_all, (a,), {})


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
    if not (type(a) is type(b) is np.ndarray) and any_foreign((a, b)):
        return call_on_views(solve_triangular, a, b, *options)
    a, b, triangle = _operand(a, check_finite), _operand(b, check_finite), LOWER if lower else UPPER
    if trans not in _TRANS or not (
        done := _core.linalg(
            _SOLVE_TRIANGULAR, a, b, triangle, _TRANS[trans], bool(unit_diagonal), None
        )
    ):
        return hand_back(_scipy("solve_triangular"), a, b, *options)
    x, _, troubles = done
    if troubles and x.size:
        raise LinAlgError(f"singular matrix: resolution failed at diagonal {min(troubles)[1]}")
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
    if (done := _core.linalg(_LU_FACTOR, a, None, WHOLE, 0, False, None)) is None:
        return hand_back(_scipy("lu_factor"), a, False, check_finite)
    lu, pivots, troubles = done
    if troubles:

        def redo(index: Any) -> None:
            lu[index], pivots[index] = _scipy("lu_factor")(a[index], False, False)

        _redo_in_scipy("lu_factor", a, troubles, redo)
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
    # The pivots are copied, so that no other thread can change them after they have been checked.
    lu, pivots, b = np.asarray(lu), np.array(pivots, np.int64), _operand(b, check_finite)
    if pivots.ndim and pivots.shape[-1:] == lu.shape[-1:] and trans in (0, 1, 2):
        if pivots.size and pivots.view(np.uint64).max() >= lu.shape[-1]:
            raise ValueError(f"the pivots must be rows of lu, from 0 to {lu.shape[-1] - 1}")
        if done := _core.linalg(_LU_SOLVE, lu, b, WHOLE, int(trans), False, pivots):
            return done[0]
    elif lu.ndim == 2 and pivots.shape != lu.shape[-1:]:
        raise ValueError(f"lu has shape {lu.shape}, but the pivots have shape {pivots.shape}")
    return hand_back(_scipy("lu_solve"), lu_and_piv, b, trans, False, check_finite)


def cho_factor(
    a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> Any:
    """Return the Cholesky factor and `lower`, for `cho_solve`, as `scipy.linalg.cho_factor`.

    The factor's other triangle is zero. For a stack, `lower` comes as an array with a flag for each
    matrix. The options are as in `solve_triangular`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is not positive definite.
    """
    if any_foreign((a,)):
        return call_on_views(cho_factor, a, lower, check_finite=check_finite)
    a = _operand(a, check_finite)
    if not (done := _core.linalg(_CHO_FACTOR, a, None, LOWER if lower else UPPER, 0, False, None)):
        return hand_back(_scipy("cho_factor"), a, lower, False, check_finite)
    factor, _, troubles = done
    if troubles:
        _, position, doubt = min(troubles)
        if doubt is None:
            raise LinAlgError(
                f"{position + 1}-th leading minor of the array is not positive definite"
            )

        def redo(index: Any) -> None:
            factor[index] = _scipy("cholesky")(a[index], lower, False, False)

        _redo_in_scipy("cho_factor", a, troubles, redo)
    return factor, lower if a.ndim == 2 else np.full(a.shape[:-2], lower)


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
    triangle = LOWER if True in flags else UPPER
    if len(flags) <= 1 and (done := _core.linalg(_CHO_SOLVE, factor, b, triangle, 0, False, None)):
        return done[0]
    return hand_back(_scipy("cho_solve"), (factor, lower), b, False, check_finite)
