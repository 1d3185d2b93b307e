"""Solves, factorisations and spectra on the engine, for any CPU library's arrays and stacks.

A function follows `numpy.linalg` if that has its name, and otherwise `scipy.linalg`. All compute in
the operands' own precision. Every other name is that of `numpy.linalg`, so this module can stand in
for it.
"""

from typing import Any

import numpy as np

from ._linalg.numpy_style import cholesky, det, inv, qr, slogdet, solve
from ._linalg.scipy_style import cho_factor, cho_solve, lu_factor, lu_solve, solve_triangular
from ._linalg.spectral import eigh, eigvalsh, lstsq, pinv, svd, svdvals

__all__ = [
    "cho_factor",
    "cho_solve",
    "cholesky",
    "det",
    "eigh",
    "eigvalsh",
    "inv",
    "lstsq",
    "lu_factor",
    "lu_solve",
    "pinv",
    "qr",
    "slogdet",
    "solve",
    "solve_triangular",
    "svd",
    "svdvals",
]
__all__ += [name for name in np.linalg.__all__ if name not in __all__]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(np.linalg, name)


def __dir__() -> list[str]:
    return sorted(__all__)
