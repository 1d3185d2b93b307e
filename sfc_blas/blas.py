"""`scipy.linalg.blas`, with all of level 3 on the engine.

Every other name is SciPy's own.
"""

import inspect
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.linalg import blas as _scipy_blas

from . import _core
from ._products.matmul import hand_back as _hand_back

_DTYPES = {"s": np.float32, "d": np.float64, "c": np.complex64, "z": np.complex128}
_DEFAULT_ILP64 = inspect.signature(_scipy_blas.get_blas_funcs).parameters["ilp64"].default


def _as_matrix(array: NDArray[Any]) -> NDArray[Any]:
    """Append axes of length one, as SciPy does."""
    return array if array.ndim >= 2 else array.reshape(array.size, 1)


class _Routine:
    """Like SciPy's, a routine is an object, and so never binds as a method."""

    def __init__(self, prefix: str, name: str) -> None:
        self.__name__ = prefix + name
        self.prefix = self.typecode = prefix
        self.dtype = np.dtype(_DTYPES[prefix])
        self.int_dtype = np.dtype(np.intc)
        self.module_name = "fblas"
        self.__doc__ = (type(self).__doc__ or "").format(name=self.__name__, dtype=self.dtype)
        self._theirs = getattr(_scipy_blas, self.__name__)
        self._number = _core.LEVEL3.index(name) if name in _core.LEVEL3 else -1

    def __repr__(self) -> str:
        return f"<sfc_blas function {self.__name__}>"

    def __reduce__(self) -> str:
        return self.__name__

    @property
    def _cpointer(self) -> object:
        """SciPy's own C function, which f2py calls in place of a callback that has one."""
        return self._theirs._cpointer


class _Gemm(_Routine):
    """Compute ``alpha * op(a) @ op(b) + beta * c``, as `scipy.linalg.blas.{name}`.

    Parameters
    ----------
    alpha : scalar
    a, b : array_like
        Matrices, cast to {dtype}. A vector counts as one column.
    beta : scalar, default 0.0
    c : array_like, optional
        Zeros by default.
    trans_a, trans_b : {{0, 1, 2}}, default 0
        ``op`` is nothing, the transpose or the conjugate transpose.
    overwrite_c : bool, default False
        Work in place if `c` is a writable, Fortran-ordered array of {dtype}.

    Returns
    -------
    ndarray
        Of {dtype}, in Fortran order.
    """

    def __call__(
        self,
        alpha: Any,
        a: ArrayLike,
        b: ArrayLike,
        beta: Any = 0.0,
        c: ArrayLike | None = None,
        trans_a: int = 0,
        trans_b: int = 0,
        overwrite_c: int = 0,
    ) -> Any:
        a, b = self._cast(a), self._cast(b)
        result = self._multiply(alpha, a, b, beta, c, trans_a, trans_b, overwrite_c)
        if result is None:  # SciPy raises its own error, or finds a meaning in the call.
            return _hand_back(self._theirs, alpha, a, b, beta, c, trans_a, trans_b, overwrite_c)
        return result

    def _cast(self, operand: ArrayLike) -> NDArray[Any]:
        if isinstance(operand, np.ndarray) and operand.dtype.type is self.dtype.type:
            return np.asarray(operand)  # In either byte order.
        return np.asarray(operand, self.dtype)

    def _scalar(self, value: Any) -> complex | None:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, int | float | complex | np.number | np.bool_):
            return None
        return complex(value) if self.dtype.kind == "c" else complex(value).real

    def _multiply(
        self,
        alpha: Any,
        a: NDArray[Any],
        b: NDArray[Any],
        beta: Any,
        c: Any,
        trans_a: int,
        trans_b: int,
        overwrite_c: int,
    ) -> Any:
        """Return the result, or None for arguments that are out of the ordinary."""
        alpha, beta = self._scalar(alpha), self._scalar(beta)
        if alpha is None or beta is None or a.ndim > 2 or b.ndim > 2:
            return None
        if trans_a not in (0, 1, 2) or trans_b not in (0, 1, 2):
            return None
        a = _as_matrix(a).T if trans_a else _as_matrix(a)
        b = _as_matrix(b).T if trans_b else _as_matrix(b)
        if a.shape[1] != b.shape[0] or not isinstance(overwrite_c, int | np.integer):
            return None

        shape = a.shape[0], b.shape[1]
        if c is None:
            c = (np.zeros if beta else np.empty)(shape, self.dtype, order="F")
        elif not (
            overwrite_c
            and isinstance(c, np.ndarray)
            and c.dtype == self.dtype
            and c.flags.f_contiguous
            and c.flags.behaved
        ):
            c = np.array(c, self.dtype, order="F")
        target = _as_matrix(np.asarray(c))
        if target.shape != shape:
            return None
        _core.multiply(a, b, target, target.dtype, None, 0, alpha, beta, trans_a == 2, trans_b == 2)
        return c


class _Symm(_Routine):
    """Compute ``alpha * a @ b + beta * c``, as `scipy.linalg.blas.{name}`.

    `a` is symmetric, or Hermitian for ``hemm``. Only its upper triangle is read, or with `lower`
    its lower one. With `side`, it is on the right of `b`. The rest is as for ``gemm``.
    """

    def __call__(
        self,
        alpha: Any,
        a: ArrayLike,
        b: ArrayLike,
        beta: Any = 0.0,
        c: ArrayLike | None = None,
        side: int = 0,
        lower: int = 0,
        overwrite_c: int = 0,
    ) -> Any:
        result = _core.level3(
            self._number, self.dtype, alpha, a, b, beta, c, side, lower, 0, 0, overwrite_c
        )
        if result is None:
            return _hand_back(self._theirs, alpha, a, b, beta, c, side, lower, overwrite_c)
        return result


class _Syrk(_Routine):
    """Compute one triangle of ``alpha * a @ a.T + beta * c``, as `scipy.linalg.blas.{name}`.

    That is the upper triangle, or with `lower` the lower one. With `trans`, the product is
    ``a.T @ a``. ``herk`` conjugates what it transposes. The rest is as for ``gemm``.
    """

    def __call__(
        self,
        alpha: Any,
        a: ArrayLike,
        beta: Any = 0.0,
        c: ArrayLike | None = None,
        trans: int = 0,
        lower: int = 0,
        overwrite_c: int = 0,
    ) -> Any:
        result = _core.level3(
            self._number, self.dtype, alpha, a, None, beta, c, 0, lower, trans, 0, overwrite_c
        )
        if result is None:
            return _hand_back(self._theirs, alpha, a, beta, c, trans, lower, overwrite_c)
        return result


class _Syr2k(_Routine):
    """Compute one triangle of ``alpha * (a @ b.T + b @ a.T) + beta * c``.

    It follows `scipy.linalg.blas.{name}`, and its options are those of ``syrk``. ``her2k``
    conjugates what it transposes, and the second term's `alpha`.
    """

    def __call__(
        self,
        alpha: Any,
        a: ArrayLike,
        b: ArrayLike,
        beta: Any = 0.0,
        c: ArrayLike | None = None,
        trans: int = 0,
        lower: int = 0,
        overwrite_c: int = 0,
    ) -> Any:
        result = _core.level3(
            self._number, self.dtype, alpha, a, b, beta, c, 0, lower, trans, 0, overwrite_c
        )
        if result is None:
            return _hand_back(self._theirs, alpha, a, b, beta, c, trans, lower, overwrite_c)
        return result


class _Triangular(_Routine):
    """Compute ``alpha * op(a) @ b`` for a triangular `a`, as `scipy.linalg.blas.{name}`.

    ``trsm`` takes the inverse of ``op(a)``. With `side`, that is on the right of `b`. `lower`
    chooses the triangle, and with `diag` the diagonal counts as ones. The rest is as for ``gemm``.
    """

    def __call__(
        self,
        alpha: Any,
        a: ArrayLike,
        b: ArrayLike,
        side: int = 0,
        lower: int = 0,
        trans_a: int = 0,
        diag: int = 0,
        overwrite_b: int = 0,
    ) -> Any:
        result = _core.level3(
            self._number, self.dtype, alpha, a, b, 0, None, side, lower, trans_a, diag, overwrite_b
        )
        if result is None:
            return _hand_back(self._theirs, alpha, a, b, side, lower, trans_a, diag, overwrite_b)
        return result


sgemm, dgemm, cgemm, zgemm = (_Gemm(prefix, "gemm") for prefix in "sdcz")
ssymm, dsymm, csymm, zsymm = (_Symm(prefix, "symm") for prefix in "sdcz")
chemm, zhemm = (_Symm(prefix, "hemm") for prefix in "cz")
ssyrk, dsyrk, csyrk, zsyrk = (_Syrk(prefix, "syrk") for prefix in "sdcz")
cherk, zherk = (_Syrk(prefix, "herk") for prefix in "cz")
ssyr2k, dsyr2k, csyr2k, zsyr2k = (_Syr2k(prefix, "syr2k") for prefix in "sdcz")
cher2k, zher2k = (_Syr2k(prefix, "her2k") for prefix in "cz")
strmm, dtrmm, ctrmm, ztrmm = (_Triangular(prefix, "trmm") for prefix in "sdcz")
strsm, dtrsm, ctrsm, ztrsm = (_Triangular(prefix, "trsm") for prefix in "sdcz")

_ROUTINES = {name: each for name, each in globals().items() if isinstance(each, _Routine)}
__all__ = sorted([*_ROUTINES, "get_blas_funcs"])


def get_blas_funcs(
    names: str | Iterable[str],
    arrays: Sequence[Any] = (),
    dtype: DTypeLike | None = None,
    ilp64: bool | str = _DEFAULT_ILP64,
) -> Any:
    """Return BLAS routines by name, as `scipy.linalg.blas.get_blas_funcs`.

    Parameters
    ----------
    names : str or sequence of str
        Names without the type prefix. Those of level 3 give ours, and any other SciPy's.
    arrays : sequence of ndarray, optional
        Arrays whose common type chooses the prefix.
    dtype : dtype, optional
        Chooses the prefix if there are no `arrays`; float64 by default.
    ilp64 : bool or "preferred", optional
        Whether to ask SciPy for routines with 64-bit integers. The default is SciPy's own.

    Returns
    -------
    callable or list of callable
        One routine for a string, a list for a sequence.
    """
    wanted = (names,) if isinstance(names, str) else tuple(names)
    theirs = _scipy_blas.get_blas_funcs(wanted, arrays, dtype, ilp64)
    routines = [
        _ROUTINES.get(routine.typecode + name, routine)
        for name, routine in zip(wanted, theirs, strict=True)
    ]
    return routines[0] if isinstance(names, str) else routines


def __getattr__(name: str) -> Any:
    if name.startswith("_") or not hasattr(_scipy_blas, name):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_scipy_blas, name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in dir(_scipy_blas) if name[0] != "_")})
