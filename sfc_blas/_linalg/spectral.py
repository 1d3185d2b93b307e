"""NumPy's eigenvalues, SVD and least squares. NumPy itself raises the errors for bad arguments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._products.matmul import matmul
from .numpy_style import cholesky
from .retry import retry
from .triangles import LOWER, UPPER, WHOLE

_EIGH, _EIGVALSH, _SVD, _SVDVALS = (
    _core.LINALG[name] for name in ("eigh", "eigvalsh", "svd", "svdvals")
)
_TRIANGLES = {"L": LOWER, "l": LOWER, "U": UPPER, "u": UPPER}
_NOT_GIVEN: Any = object()

# NumPy's own named tuples, which it does not export.
EighResult: Any = type(np.linalg.eigh(np.empty((0, 0))))
SVDResult: Any = type(np.linalg.svd(np.empty((0, 0))))


def _eigen(routine: int, a: Any, uplo: object) -> Any:
    triangle = _TRIANGLES.get(uplo) if isinstance(uplo, str) else None
    return None if triangle is None else _core.linalg(routine, a, None, triangle, 0, False, None)


def eigh(a: Any, UPLO: str = "L") -> Any:
    """Return the eigenvalues and eigenvectors of Hermitian matrices, as `numpy.linalg.eigh`.

    Parameters
    ----------
    a : (..., N, N) array_like
    UPLO : {"L", "U"}
        The triangle that is read.

    Returns
    -------
    EighResult
        The ascending eigenvalues, and the eigenvectors as columns, whose signs may differ from
        NumPy's.
    """
    done = _eigen(_EIGH, a, UPLO)
    return retry(eigh, a, wrapped=(1,), UPLO=UPLO) if done is None else EighResult(*done)


def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    """Return the ascending eigenvalues of Hermitian matrices, as `numpy.linalg.eigvalsh`."""
    values = _eigen(_EIGVALSH, a, UPLO)
    return retry(eigvalsh, a, wrapped=(), UPLO=UPLO) if values is None else values


def svd(
    a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> Any:
    """Return the singular value decomposition, as `numpy.linalg.svd`.

    Parameters
    ----------
    a : (..., M, N) array_like
    full_matrices : bool, default True
        Whether U and Vh are both square, or have only as many vectors as there are values.
    compute_uv : bool, default True
        If not, the values alone are returned.
    hermitian : bool, default False
        Whether to take the faster way through `eigh`, which reads only the lower triangle.

    Returns
    -------
    SVDResult or array
        U, the descending singular values, and Vh. The vectors' signs may differ from NumPy's.
    """
    if not hermitian:
        routine, mode = (_SVD, bool(full_matrices)) if compute_uv else (_SVDVALS, 0)
        done = _core.linalg(routine, a, None, WHOLE, mode, False, None)
    else:
        done = _hermitian_svd(a, compute_uv) if type(a) is np.ndarray else None
    if done is not None:
        return SVDResult(*done) if compute_uv else done
    options = {"full_matrices": full_matrices, "compute_uv": compute_uv, "hermitian": hermitian}
    return retry(svd, a, wrapped=(0, 2) if compute_uv else (), **options)


def _hermitian_svd(a: NDArray[Any], finds_vectors: bool) -> Any:
    if not finds_vectors:
        return -np.sort(-abs(eigvalsh(a)))
    values, vectors = eigh(a)
    order = np.argsort(-abs(values), stable=True)
    values = np.take_along_axis(values, order, -1)
    u = np.take_along_axis(vectors, order[..., None, :], -1)
    return u, abs(values), np.where(values[..., None] < 0, -u.mT, u.mT).conj()


def svdvals(x: Any, /) -> Any:
    """Return the descending singular values, as `numpy.linalg.svdvals`."""
    values = _core.linalg(_SVDVALS, x, None, WHOLE, 0, False, None)
    return retry(svdvals, x, wrapped=()) if values is None else values


def _needs_double(a: NDArray[Any], values: NDArray[Any], rcond: Any, hermitian: bool) -> bool:
    """Tell whether the rank rests on singular values that single precision blurs."""
    blurred = 1e-4
    return bool(
        values.dtype == np.float32
        and (rcond is None or np.any(rcond < blurred) or np.any(rcond >= 1))
        and np.any(values[..., -1] < blurred * values[..., 0])
        # The proof reads the whole matrix, and a Hermitian one may come as just a triangle.
        and (hermitian or not _proves_full_rank(a, values, rcond))
    )


def _proves_full_rank(a: NDArray[Any], values: NDArray[Any], rcond: Any) -> bool:
    """Try to show in double, and much faster than by an SVD, that no value is under the cutoff.

    All singular values exceed s if the Gram matrix, less s squared on its diagonal, is positive
    definite. Its eigenvalues are their squares, so rounding hides any under 1e-6 of the largest.
    """
    floor = np.maximum(0 if rcond is None else rcond, 1e-6) * values[..., 0].astype(float)
    if not np.all(values[..., -1] > 2 * floor):
        return False
    tall = (a.mT if a.shape[-2] < a.shape[-1] else a).astype(np.result_type(a, np.float64))
    gram = matmul(tall.mT.conj(), tall)
    diagonal = np.arange(gram.shape[-1])
    gram[..., diagonal, diagonal] -= floor[..., None] ** 2
    try:
        cholesky(gram)
    except np.linalg.LinAlgError:
        return False
    return True


def lstsq(a: Any, b: Any, rcond: float | None = None) -> Any:
    """Return the shortest ``x`` that minimises ``norm(b - a @ x)``, as `numpy.linalg.lstsq`.

    Parameters
    ----------
    a : (M, N) array_like
    b : (M,) or (M, K) array_like
    rcond : float, optional
        Singular values up to this share of the largest count as zero. The default is NumPy's,
        ``max(M, N) * 2.2e-16``. Where single precision cannot tell the rank, the work is done
        again in double.

    Returns
    -------
    x, residuals, rank, singular values
        The squared residuals are given only if `a` is tall and has full rank.
    """
    done = _core.lstsq(a, b, rcond, False)
    if done is not None and _needs_double(a, done[3], rcond, hermitian=False):
        done = _core.lstsq(a, b, rcond, True)
    return retry(lstsq, a, b, wrapped=(0, 1), rcond=rcond) if done is None else done


def pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = _NOT_GIVEN) -> Any:
    """Return the pseudo-inverse of a matrix or of each in a stack, as `numpy.linalg.pinv`.

    Parameters
    ----------
    a : (..., M, N) array_like
    rcond : float or array_like, default 1e-15
        Singular values up to this share of the largest count as zero. Where single precision
        cannot tell the rank, the work is done again in double.
    hermitian : bool, default False
        As for `svd`.
    rtol : float, array_like or None, optional
        Another name for `rcond`. Here None means ``max(M, N)`` times the dtype's epsilon.
    """
    tolerance = {} if rtol is _NOT_GIVEN else {"rtol": rtol}
    if type(a) is not np.ndarray or a.ndim < 2 or a.size == 0 or (tolerance and rcond is not None):
        return retry(pinv, a, rcond=rcond, hermitian=hermitian, **tolerance)
    if rtol is None:
        rtol = max(a.shape[-2:]) * np.finfo(a.dtype).eps
    cutoff = np.asarray(rtol if tolerance else 1e-15 if rcond is None else rcond)
    u, values, vh = svd(a, full_matrices=False, hermitian=hermitian)
    if _needs_double(a, values, cutoff, hermitian):
        return pinv(a.astype(np.result_type(a, float)), cutoff, hermitian).astype(u.dtype)
    counts = values > cutoff[..., None] * values[..., :1]
    reciprocals = np.divide(1, values, out=np.zeros_like(values), where=counts)
    # The reciprocals go to whichever factor is smaller.
    if a.shape[-2] < a.shape[-1]:
        u *= reciprocals[..., None, :]
    else:
        vh *= reciprocals[..., None]
    inverse = matmul(vh.mT, u.mT)
    return np.conjugate(inverse, out=inverse) if np.iscomplexobj(inverse) else inverse


FUNCTIONS = eigh, eigvalsh, svd, svdvals, lstsq, pinv
WITH_OWN_SIGNS = eigh, svd  # These must not replace NumPy's unless they are asked for.
