"""`matmul`: NumPy's rules for dtypes, and what goes back to NumPy."""

from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache, partial
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _core
from .._base.dtypes import (
    DType,
    Kind,
    checked_out_dtype,
    is_supported,
    kind_of,
    native,
    numpy_result,
    result_dtype,
)
from .._base.foreign import any_foreign, call_on_views
from .._core import Packed, plain_matmul
from .keywords import right_dtype, with_ufunc_keywords

Activation: TypeAlias = Literal["relu", "gelu", "silu"]

PLAIN_TYPES = (np.ndarray, np.memmap)
_OVERRIDES = ("__array_ufunc__", "__array_wrap__")
_ACTIVATIONS = (None, "relu", "gelu", "silu")  # in the engine's order
_numpy_matmul = np.matmul


class Reporter(IntEnum):
    """The NumPy function in whose name a product reports floating-point errors."""

    NONE = 0
    MATMUL = 1


def matmul(
    a: Any,
    b: Any,
    /,
    out: Any = None,
    *,
    out_dtype: DTypeLike | None = None,
    bias: Any = None,
    activation: Activation | None = None,
    **numpy_keywords: Any,
) -> Any:
    """Multiply matrices, vectors or stacks of matrices, as `numpy.matmul` does.

    Parameters
    ----------
    a, b : array_like
        Of any strides, alignment and byte order, and of any CPU array library. `b` may come
        from `pack`.
    out : array, optional
        Receives the result. It may overlap the operands.
    out_dtype : dtype, optional
        The type to which the wide sums are rounded, such as int32 for int8 operands or float32 for
        bfloat16 ones. By default it is NumPy's, except that two bfloat16 or float8 operands give
        their own type.
    bias : array_like, optional
        Added to the wide sums. It broadcasts to the result, and does not change its dtype.
    activation : {"relu", "gelu", "silu"}, optional
        Applied after the bias and before rounding, for real floats. gelu is the form with erf.
    **numpy_keywords
        `dtype`, `casting`, `order` and `axes`, as in NumPy. `dtype` casts the operands first.

    Returns
    -------
    array or scalar
        `out` if given, and a scalar for two vectors. It is of the operands' library.

    Raises
    ------
    ValueError
        If the shapes do not match, or `out` is read-only.
    TypeError
        If the result cannot be cast to `out` or `out_dtype`, or an array is not on the CPU.
    RuntimeError
        If a tensor requires a gradient.

    Notes
    -----
    Subclasses of ndarray, and dtypes without a kernel, go to `numpy.matmul` and count as
    fallbacks in `stats`.
    """
    if numpy_keywords:
        epilogue = {"out_dtype": out_dtype, "bias": bias, "activation": activation}
        return _matmul_with_keywords(a, b, out=out, **epilogue, **numpy_keywords)
    if bias is None and activation is None:
        result = plain_matmul(a, b, out, out_dtype, 0)
        if result is not NotImplemented:
            return result
    if (
        type(a) is np.ndarray
        and out is None
        and (type(b) is np.ndarray or isinstance(b, Packed))
        and (bias is None or type(bias) is np.ndarray)
    ):
        result = _direct_matmul(a, b, out_dtype, bias, activation)
        if result is not NotImplemented:
            return result
    return _general_matmul(a, b, out, out_dtype, bias, activation)


def _matmul_with_keywords(
    a: Any,
    b: Any,
    /,
    out: Any = None,
    out_dtype: Any = None,
    bias: Any = None,
    activation: Any = None,
    **keywords: Any,
) -> Any:
    if isinstance(out, tuple) and len(out) == 1:
        (out,) = out
    epilogue = {"out_dtype": out_dtype, "bias": bias, "activation": activation}
    if any_foreign((a, b, out, bias)):
        return call_on_views(matmul, a, b, out=out, **epilogue, **keywords)
    left: Any = _plain(a)
    right: Any = b if isinstance(b, Packed) else _plain(b)
    is_plain = left is not None and right is not None and type(out) in (type(None), *PLAIN_TYPES)
    if is_plain and keywords.keys() <= {"dtype", "casting", "order", "axes"}:
        general = partial(_general_matmul, bias=bias, activation=activation)
        result = with_ufunc_keywords(general, left, right, out, out_dtype, **keywords)
        if result is not NotImplemented:
            return result
    if any(value is not None for value in epilogue.values()):
        raise TypeError(f"out_dtype, bias and activation cannot be combined with {keywords} here")
    b = np.asarray(b) if isinstance(b, Packed) else b
    return hand_back(_numpy_matmul, a, b, out=out, **keywords)


def _direct_matmul(a: Any, b: Any, out_dtype: Any, bias: Any, activation: Any) -> Any:
    """Multiply plain or packed operands by what is known of their dtypes, or decline."""
    added = None if bias is None else bias.dtype
    try:
        known = _epilogue(a.dtype, right_dtype(a, b), out_dtype, added, activation)
    except (TypeError, ValueError):  # The general path says what is wrong.
        return NotImplemented
    return _core.matmul(a, b, None, known[0], bias, known[1], 0) if known else NotImplemented


@lru_cache(maxsize=256, typed=True)
def _epilogue(
    a: DType, b: DType, out_dtype: Any, bias: DType | None, activation: Any
) -> tuple[DType, int] | None:
    """Return the result's dtype and the activation's code, if the arrays can go as they are."""
    if not (is_supported(a) and is_supported(b)):
        return None
    dtype = result_dtype(a, b)
    if out_dtype is not None:
        dtype = checked_out_dtype(out_dtype, dtype)
    if bias is not None and _checked_bias(sample := np.empty(0, bias), dtype) is not sample:
        return None
    return dtype, _activation_code(activation, dtype)


def reporting_matmul(
    reporter: Reporter, a: Any, b: Any, out: Any = None, out_dtype: Any = None
) -> Any:
    """Return `matmul`, for a function that stands in for one of NumPy's."""
    if (result := plain_matmul(a, b, out, out_dtype, reporter)) is not NotImplemented:
        return result
    return _general_matmul(a, b, out, out_dtype, None, None, reporter)


def _general_matmul(
    a: Any,
    b: Any,
    out: Any,
    out_dtype: Any,
    bias: Any,
    activation: Any,
    reporter: Reporter = Reporter.NONE,
) -> Any:
    if isinstance(a, Packed):
        raise TypeError("a packed matrix can only be the right operand")
    if isinstance(out, tuple) and len(out) == 1:
        (out,) = out
    if any_foreign((a, b, out, bias)):
        options = {"out_dtype": out_dtype, "bias": bias, "activation": activation}
        return call_on_views(partial(_general_matmul, reporter=reporter), a, b, out=out, **options)
    left = _plain(a)
    right: Any = b if isinstance(b, Packed) else _plain(b)
    if left is None or right is None or not (out is None or type(out) in PLAIN_TYPES):
        if bias is not None or activation is not None:
            raise TypeError("bias and activation need plain arrays of a dtype that has a kernel")
        options = {} if out_dtype is None else {"dtype": out_dtype}
        b = np.asarray(b) if isinstance(b, Packed) else b
        return hand_back(_numpy_matmul, a, b, out=out, **options)

    dtypes = left.dtype, right_dtype(left, right)
    dtype = result_dtype(*dtypes)
    if out_dtype is not None:
        dtype = checked_out_dtype(out_dtype, dtype)
    elif out is not None and native(out.dtype) != dtype:
        dtype = numpy_result(*map(native, dtypes))
    epilogue = _checked_bias(bias, dtype), _activation_code(activation, dtype)
    if out is None or native(out.dtype) == dtype:
        return _core.matmul(left, right, out, dtype, *epilogue, reporter)

    # As in NumPy, the product is rounded or wrapped to its own type first, and then cast.
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    _numpy_matmul.resolve_dtypes((dtype, dtype, out.dtype))  # raises NumPy's error for a bad cast
    out[...] = _core.matmul(left, right, np.empty(out.shape, dtype), dtype, *epilogue, reporter)
    return out


def hand_back(function: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
    """Let NumPy or SciPy do the work, which is a fallback unless it raises."""
    if options.get("out") is None:  # Not every library that overrides NumPy takes it.
        options.pop("out", None)
    reason = "unusual arguments"
    for value in filter(has_own_rules, args):
        reason = f"{type(value).__name__} has rules of its own"
    name = getattr(function, "__name__", "").removeprefix("function ")  # as f2py names its own
    return _core.hand_back(name, reason, function, args, options)


def has_own_rules(value: Any) -> bool:
    """Tell whether this may override NumPy's functions."""
    return type(value) not in PLAIN_TYPES and hasattr(value, "__array_function__")


def without_mapping(value: Any) -> Any:
    """Return a `numpy.memmap` as a plain array, and anything else unchanged."""
    return np.asarray(value) if type(value) is np.memmap else value


def _plain(x: Any) -> NDArray[Any] | None:
    """Return the operand as an ndarray, or None if it needs NumPy."""
    if type(x) not in PLAIN_TYPES and any(hasattr(x, name) for name in _OVERRIDES):
        return None
    array = np.asarray(x)
    return array if is_supported(array.dtype) else None


def _checked_bias(bias: Any, dtype: DType) -> NDArray[Any] | None:
    if bias is None:
        return None
    array = _plain(np.asarray(bias) if isinstance(bias, np.generic) else bias)
    if array is None or kind_of(array.dtype) > kind_of(dtype):
        given = getattr(array, "dtype", type(bias).__name__)
        raise TypeError(f"cannot add a bias of type {given} to a {dtype} product")
    if kind_of(dtype) is Kind.COMPLEX and array.dtype.kind != "c":
        return array.astype(np.complex128)
    return array


def _activation_code(activation: Any, dtype: DType) -> int:
    if activation not in _ACTIVATIONS:
        raise ValueError(f"activation must be 'relu', 'gelu' or 'silu', got {activation!r}")
    if activation is not None and kind_of(dtype) is not Kind.FLOAT:
        raise TypeError(f"{activation} needs a real floating result, not {dtype}")
    return _ACTIVATIONS.index(activation)
