"""`gemm`: BLAS's matrix product, for any floating type."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.dtypes import DType, Kind, as_dtype, kind_of, result_dtype
from .._base.foreign import any_foreign, as_numpy, call_on_views


def gemm(
    alpha: complex,
    a: Any,
    b: Any,
    beta: complex = 0.0,
    c: Any = None,
    trans_a: int = 0,
    trans_b: int = 0,
    overwrite_c: int = 0,
) -> Any:
    """Return ``alpha * op(a) @ op(b) + beta * c``, as `scipy.linalg.blas.dgemm` does.

    Parameters
    ----------
    alpha, beta : scalar
        With ``alpha=0`` the operands are not read, and with ``beta=0`` neither is `c`.
    a, b : array_like
        Matrices of any strides and any CPU array library. A vector counts as one column.
    c : array_like, optional
        Zeros if left out.
    trans_a, trans_b : {0, 1, 2}
        ``op`` leaves the operand as it is, transposes it, or transposes and conjugates it.
    overwrite_c : bool
        Put the result into `c`, in whatever order that lies, if it is writable and of the result's
        dtype. Always use the returned array.

    Returns
    -------
    array
        In the common type of `a`, `b` and `c`, made floating, and complex if `alpha` or `beta`
        is. It is of the operands' library. A new array is in Fortran order, except in JAX.
    """
    result = _core.plain_gemm(alpha, a, b, beta, c, trans_a, trans_b, overwrite_c)
    if result is not None:
        return result
    if any_foreign((a, b, c)):
        options = {"trans_a": trans_a, "trans_b": trans_b, "overwrite_c": overwrite_c}
        return call_on_views(gemm, as_numpy(alpha), a, b, as_numpy(beta), c=c, **options)
    a, b = _operand("a", a, trans_a), _operand("b", b, trans_b)
    alpha, beta = _scalar("alpha", alpha), _scalar("beta", beta)
    shape = a.shape[0], b.shape[1]
    if c is not None:
        c = _operand("c", c, 0)
        if c.shape != shape:
            raise ValueError(f"c has shape {c.shape}, but the product has shape {shape}")
    dtype = _gemm_dtype([x for x in (a, b, c) if x is not None], alpha, beta)

    if c is None:
        c, beta = np.empty(shape, dtype, order="F"), 0
    elif not (overwrite_c and c.flags.writeable and as_dtype(c.dtype) == dtype):
        c = np.array(c, dtype, order="F") if beta else np.empty(shape, dtype, order="F")
    _core.scaled_matmul(alpha, a, b, beta, c, trans_a == 2, trans_b == 2)
    return c


def _operand(name: str, x: Any, trans: int) -> NDArray[Any]:
    if trans not in (0, 1, 2):
        raise ValueError(f"trans_{name} must be 0, 1 or 2, got {trans!r}")
    array = np.asarray(x)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must be a matrix or a vector, but has shape {array.shape}")
    matrix = array if array.ndim == 2 else array[:, np.newaxis]
    return matrix.T if trans else matrix


def _scalar(name: str, value: Any) -> complex:
    value = as_numpy(value)
    if isinstance(value, str | bytes) or np.ndim(value) != 0:
        raise TypeError(f"{name} must be a number, got {value!r}")
    return complex(value)


def _gemm_dtype(arrays: list[NDArray[Any]], alpha: complex, beta: complex) -> DType:
    dtype = reduce(result_dtype, (as_dtype(array.dtype) for array in arrays))
    if alpha.imag or beta.imag:
        return result_dtype(dtype, np.dtype(np.complex64))
    return dtype if kind_of(dtype) >= Kind.FLOAT else result_dtype(dtype, np.dtype(np.float32))
