"""Solves and factorisations on the engine, for arrays of any CPU library and stacks of them.

`solve`, `inv`, `cholesky`, `det`, `slogdet` and `qr` follow `numpy.linalg`, and the others
`scipy.linalg`. All compute in the operands' own precision. Every other name is that of
`numpy.linalg`, so this module can stand in for it.
"""

from typing import Any

import numpy as np

from ._linalg.numpy_style import cholesky, det, inv, qr, slogdet, solve
from ._linalg.scipy_style import cho_factor, cho_solve, lu_factor, lu_solve, solve_triangular

__all__ = [
    "cho_factor",
    "cho_solve",
    "cholesky",
    "det",
    "inv",
    "lu_factor",
    "lu_solve",
    "qr",
    "slogdet",
    "solve",
    "solve_triangular",
]
__all__ += [name for name in np.linalg.__all__ if name not in __all__]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(np.linalg, name)


def __dir__() -> list[str]:
    return sorted(__all__)
