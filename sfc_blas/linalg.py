"""Solves and factorisations on the engine, for arrays of any CPU library and stacks of them.

`solve`, `inv`, `cholesky`, `det`, `slogdet` and `qr` follow `numpy.linalg`, and the others
`scipy.linalg`. All compute in the operands' own precision.
"""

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
