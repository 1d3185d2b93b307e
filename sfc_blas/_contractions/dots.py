"""NumPy's `dot` family on the engine.

Each function takes on the calls that it fully understands. Any other goes to NumPy's
function of the same name, which gives its own result or raises its own error.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

# These are bound at import, in case a program later rebinds the names in NumPy.
from numpy import dot as numpy_dot
from numpy import inner as numpy_inner
from numpy import tensordot as numpy_tensordot
from numpy.linalg import matrix_power as numpy_matrix_power
from numpy.linalg import multi_dot as numpy_multi_dot
from numpy.typing import NDArray

from .._base.dtypes import is_supported, numpy_result
from .._base.foreign import any_foreign, call_on_views
from .._core import all_pairs, plain_tensordot
from .._products.matmul import (
    PLAIN_TYPES,
    Reporter,
    hand_back,
    has_own_rules,
    reporting_matmul,
    without_mapping,
)


def is_extension(dtype: object) -> bool:
    """Tell whether this is a bfloat16 or float8 that the engine serves."""
    if not isinstance(dtype, np.dtype) or dtype.isbuiltin == 1:  # NumPy's own are the usual case.
        return False
    return dtype.type.__module__ == "ml_dtypes" and is_supported(dtype)


def plain_arrays(values: Iterable[Any]) -> list[NDArray[Any]] | None:
    """Return the values as arrays of numbers, or None if one has semantics of its own."""
    arrays = []
    for value in values:
        if has_own_rules(value):
            return None
        array = np.asanyarray(value)
        if type(array) not in PLAIN_TYPES or not is_supported(array.dtype):
            return None
        arrays.append(np.asarray(array))
    return arrays


def _all_pairs(a: Any, b: Any, out: Any, is_inner: bool) -> Any:
    """Return `dot` or `inner`, or None to leave it to NumPy."""
    arrays = (a, b) if type(a) is type(b) is np.ndarray else plain_arrays((a, b))
    if arrays is None or not (out is None or type(out) in PLAIN_TYPES):
        return None
    return all_pairs(arrays[0], arrays[1], out, is_inner)


def dot(a: Any, b: Any, out: Any = None) -> Any:
    """Dot product of two arrays, as `numpy.dot`.

    Parameters
    ----------
    a, b : array_like
        The sum runs over the last axis of `a` and the last but one of `b` (its only
        axis, if it has one). A scalar multiplies the other operand.
    out : array, optional
        Receives the result. It must be C-contiguous, of the result's shape and dtype.

    Returns
    -------
    array
        Of the operands' library, with the remaining axes of `a`, then those of `b`.
    """
    if any_foreign((a, b, out)):
        return call_on_views(dot, a, b, out=out)
    result = _all_pairs(a, b, out, False)
    return hand_back(numpy_dot, a, b, out=out) if result is None else result


def inner(a: Any, b: Any, /) -> Any:
    """Inner product of two arrays, as `numpy.inner`.

    Parameters
    ----------
    a, b : array_like
        The sum runs over the last axis of each. Neither is conjugated.

    Returns
    -------
    array
        Of the operands' library, with shape ``a.shape[:-1] + b.shape[:-1]``.
    """
    if any_foreign((a, b)):
        return call_on_views(inner, a, b)
    result = _all_pairs(a, b, None, True)
    return hand_back(numpy_inner, a, b) if result is None else result


def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    """Tensor product summed over chosen axes, as `numpy.tensordot`.

    Parameters
    ----------
    a, b : array_like
        The operands.
    axes : int or pair of sequences of int, default 2
        A count pairs the last axes of `a` with the first of `b`. Two sequences name
        the axes of `a` and of `b` to pair.

    Returns
    -------
    array
        Of the operands' library, with the remaining axes of `a`, then those of `b`.
    """
    result = plain_tensordot(numpy_tensordot, without_mapping(a), without_mapping(b), axes)
    if result is not NotImplemented:
        return result
    if any_foreign((a, b)):
        return call_on_views(functools.partial(tensordot, axes=axes), a, b)
    return hand_back(numpy_tensordot, a, b, axes)


def _chain_product(matrices: list[NDArray[Any]], out: Any) -> Any:
    """Multiply a chain in the order that takes the fewest operations."""
    sizes = [matrix.shape[0] for matrix in matrices] + [matrices[-1].shape[1]]
    # For the product of matrices[start:stop]: its least cost, and where that splits it.
    best = {(start, start + 1): (0, start) for start in range(len(matrices))}
    for length in range(2, len(sizes)):
        for start in range(len(sizes) - length):
            stop = start + length
            ends = sizes[start] * sizes[stop]
            best[start, stop] = min(
                (best[start, split][0] + best[split, stop][0] + ends * sizes[split], split)
                for split in range(start + 1, stop)
            )

    def product(start: int, stop: int, out: Any = None) -> Any:
        if stop - start == 1:
            return matrices[start]
        split = best[start, stop][1]
        return dot(product(start, split), product(split, stop), out)

    return product(0, len(matrices), out)


def multi_dot(arrays: Sequence[Any], *, out: Any = None) -> Any:
    """Product of a chain of matrices in the cheapest order, as `numpy.linalg.multi_dot`.

    Parameters
    ----------
    arrays : sequence of array_like
        Two or more matrices. The first may be a row vector and the last a column
        vector, each given with one axis.
    out : array, optional
        Receives the result, as in `dot`.

    Returns
    -------
    array
        Of the operands' library.
    """
    if len(arrays) == 2:
        return dot(arrays[0], arrays[1], out)
    if any_foreign((*arrays, out)):
        return call_on_views(lambda *views, out: multi_dot(views, out=out), *arrays, out=out)
    if len(arrays) < 2 or (chain := plain_arrays(arrays)) is None:
        return hand_back(numpy_multi_dot, arrays, out=out)
    starts_flat, ends_flat = chain[0].ndim == 1, chain[-1].ndim == 1
    if starts_flat:
        chain[0] = chain[0][None, :]
    if ends_flat:
        chain[-1] = chain[-1][:, None]
    if any(matrix.ndim != 2 for matrix in chain):
        return hand_back(numpy_multi_dot, arrays, out=out)
    result = _chain_product(chain, out)
    if starts_flat and ends_flat:
        return result[0, 0]
    return result.ravel() if starts_flat or ends_flat else result


def matmul_as_numpy(a: Any, b: Any, out: Any = None) -> Any:
    """Return `matmul` with the errors and dtype of `numpy.matmul`, which widens narrow floats."""
    left, right = getattr(a, "dtype", None), getattr(b, "dtype", None)
    if out is None and is_extension(left) and is_extension(right):
        return reporting_matmul(Reporter.MATMUL, a, b, out_dtype=numpy_result(left, right))
    return reporting_matmul(Reporter.MATMUL, a, b, out)


def matrix_power(a: Any, n: Any) -> Any:
    """Return `numpy.linalg.matrix_power`, by repeated squaring."""
    arrays = plain_arrays([a])
    shape = arrays[0].shape if arrays else ()
    if (
        not arrays
        or len(shape) < 2
        or shape[-1] != shape[-2]
        or not isinstance(n, int | np.integer)
    ):
        return hand_back(numpy_matrix_power, a, n)
    if -2 < n < 2:  # No product to compute.
        return numpy_matrix_power(a, n)
    result = base = np.linalg.inv(arrays[0]) if n < 0 else arrays[0]
    for bit in f"{abs(int(n)):b}"[1:]:
        result = matmul_as_numpy(result, result)
        if bit == "1":
            result = matmul_as_numpy(result, base)
    return result
