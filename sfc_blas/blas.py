"""`scipy.linalg.blas`, with all of level 3 on the engine.

Every other name is SciPy's own.
"""

import inspect
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import blas as _scipy_blas

from . import _core
from ._products.matmul import hand_back as _hand_back

_DTYPES = {"s": np.float32, "d": np.float64, "c": np.complex64, "z": np.complex128}
_DEFAULTS = dict.fromkeys(("alpha", "a", "b"), inspect.Parameter.empty) | {"beta": 0.0, "c": None}
_DEFAULT_ILP64 = inspect.signature(_scipy_blas.get_blas_funcs).parameters["ilp64"].default


class _Routine(partial[Any]):
    """A `partial` of the extension's function, so that a call runs no Python code."""

    def __new__(cls, prefix: str, name: str) -> Self:
        # SciPy gets what is out of the ordinary. It raises its own error, or finds a meaning in it.
        otherwise = partial(_hand_back, getattr(_scipy_blas, prefix + name))
        number, _ = _core.BLAS_ROUTINES[name]
        return super().__new__(cls, _core.blas, (number, np.dtype(_DTYPES[prefix]), otherwise))

    def __init__(self, prefix: str, name: str) -> None:
        self.__name__ = prefix + name
        self.prefix = self.typecode = prefix
        self.dtype = np.dtype(_DTYPES[prefix])
        self.int_dtype = np.dtype(np.intc)
        self.module_name = "fblas"
        self.__doc__ = (type(self).__doc__ or "").format(name=self.__name__, dtype=self.dtype)
        self._theirs = getattr(_scipy_blas, self.__name__)
        self.__signature__ = inspect.Signature(
            [
                inspect.Parameter(
                    each, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=_DEFAULTS.get(each, 0)
                )
                for each in filter(None, _core.BLAS_ROUTINES[name][1])
            ]
        )

    def __get__(self, instance: object, owner: type | None = None) -> Self:
        """Like SciPy's, a routine never binds as a method."""
        return self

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


class _Symm(_Routine):
    """Compute ``alpha * a @ b + beta * c``, as `scipy.linalg.blas.{name}`.

    `a` is symmetric, or Hermitian for ``hemm``. Only its upper triangle is read, or with `lower`
    its lower one. With `side`, it is on the right of `b`. The rest is as for ``gemm``.
    """


class _Syrk(_Routine):
    """Compute one triangle of ``alpha * a @ a.T + beta * c``, as `scipy.linalg.blas.{name}`.

    That is the upper triangle, or with `lower` the lower one. With `trans`, the product is
    ``a.T @ a``. ``herk`` conjugates what it transposes. The rest is as for ``gemm``.
    """


class _Syr2k(_Routine):
    """Compute one triangle of ``alpha * (a @ b.T + b @ a.T) + beta * c``.

    It follows `scipy.linalg.blas.{name}`, and its options are those of ``syrk``. ``her2k``
    conjugates what it transposes, and the second term's `alpha`.
    """


class _Triangular(_Routine):
    """Compute ``alpha * op(a) @ b`` for a triangular `a`, as `scipy.linalg.blas.{name}`.

    ``trsm`` takes the inverse of ``op(a)``. With `side`, that is on the right of `b`. `lower`
    chooses the triangle, and with `diag` the diagonal counts as ones. The rest is as for ``gemm``.
    """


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
