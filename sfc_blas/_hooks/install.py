"""Running the products and factorisations of NumPy, and of compiled libraries, on the engine."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

# Not `np.dot` and the like, which a program may have replaced with wrappers of these.
from numpy._core import einsumfunc, multiarray, numeric

from .. import _core
from . import compiled as _compiled
from . import workers as _workers

# In the extension's order. Each function is a dispatcher, and what it runs if nothing overrides it.
_UFUNCS = np.matmul, np.matvec, np.vecmat, np.vecdot
_DISPATCHERS: tuple[Any, ...] = multiarray.dot, multiarray.inner, multiarray.vdot, numeric.tensordot
_FUNCTIONS = (
    *((dispatcher, dispatcher._implementation) for dispatcher in _DISPATCHERS),
    (einsumfunc.einsum, multiarray.c_einsum),
)
_LINALG_FUNCTIONS = getattr(np.linalg, "_linalg", np.linalg)  # the module that defines them


def install(workers: bool = False, linalg: bool = True, compiled: bool = True) -> None:
    """Run NumPy's products and factorisations on the engine, in every thread, until `uninstall`.

    This covers ``@``, ``matmul``, ``dot``, ``einsum``, ``tensordot`` and their relatives, also in
    modules that were imported earlier, and the BLAS and LAPACK calls of compiled libraries such as
    SciPy and scikit-learn. Shapes, dtypes and errors stay theirs. A call that is left to them
    counts as a fallback in `stats`. Calls nest: each needs its own `uninstall`. NumPy does not
    allow either while another thread is in ``matmul`` or one of its relatives.

    Parameters
    ----------
    workers : bool, default False
        Whether to install also in the Python processes that this one starts from now on, such as
        those of multiprocessing, joblib and Dask. Forked ones inherit it in any case.
    linalg : bool, default True
        Whether to take over the solves, factorisations, symmetric eigenvalues, SVD and least
        squares of `numpy.linalg` too, and LAPACK's routines for them.
    compiled : bool, default True
        Whether to take over the calls of compiled libraries, be they imported before or after.
        This and `linalg` hold while any `install` that asked for them is in effect.

    Raises
    ------
    RuntimeError
        If this version of NumPy cannot be intercepted. NumPy is then left as it was.

    Examples
    --------
    >>> install()
    >>> c = a @ b
    """
    _core.install(_UFUNCS, _FUNCTIONS, np.ndarray.dot, _LINALG_FUNCTIONS if linalg else None)
    try:
        _require_effect()
    except BaseException:
        _core.uninstall()
        raise
    _compiled.push(compiled, compiled and linalg)
    _workers.push(_Installer(linalg, compiled) if workers else None, linalg, compiled)


def uninstall() -> None:
    """Undo one `install`. The last one restores everything, and any further one does nothing."""
    _workers.pop()
    _compiled.pop()
    _core.uninstall()


@contextmanager
def installed(workers: bool = False, linalg: bool = True, compiled: bool = True) -> Iterator[None]:
    """Call `install` on entering a ``with`` block, and `uninstall` on leaving it.

    Unlike `config`, this affects every thread.
    """
    install(workers, linalg, compiled)
    try:
        yield
    finally:
        uninstall()


@contextmanager
def at_any_size() -> Iterator[None]:
    """Keep even the calls that NumPy or LAPACK would do faster, for tests and tuning."""
    previous = _core.set_fallback_by_size(False)
    try:
        yield
    finally:
        _core.set_fallback_by_size(previous)


class _Installer:
    """Is pickled along with a worker's `Process`, and calls `install` when it is unpickled."""

    def __init__(self, linalg: bool, compiled: bool) -> None:
        self.options = linalg, compiled

    def __reduce__(self) -> tuple[Callable[[bool, bool], "_Installer"], tuple[bool, bool]]:
        return _arrive, self.options


def _arrive(linalg: bool = True, compiled: bool = True) -> _Installer:
    install(workers=True, linalg=linalg, compiled=compiled)
    return _Installer(linalg, compiled)


def _require_effect() -> None:
    """Check that NumPy calls our loops, since it may have cached its own earlier."""
    for ufunc in _UFUNCS:
        for dtype in np.float32, np.float64:
            one = np.ones((1, 1), dtype)
            if not _core.reaches_loop(partial(ufunc, one, one, dtype=dtype)):
                raise RuntimeError(
                    f"NumPy {np.__version__} ignores a replaced loop of {ufunc.__name__}, so "
                    "install() would have no effect; use sfc_blas.matmul or sfc_blas.asarray"
                )
