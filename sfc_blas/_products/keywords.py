"""The keywords that `numpy.matmul` has as a ufunc, turned into casts, views and an `out`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.dtypes import checked_out_dtype, is_supported, result_dtype
from .._core import Packed

_CASTINGS = ("no", "equiv", "safe", "same_kind", "unsafe")
_ORDERS = (None, *"CFAKcfak")


def right_dtype(a: Any, b: Any) -> Any:
    """Return the dtype that `b` counts as, which for quantised weights is that of `a`."""
    return b._dtype_beside(a.dtype) if isinstance(b, Packed) else b.dtype  # type: ignore[attr-defined]


def with_ufunc_keywords(
    multiply: Callable[..., Any],
    a: Any,
    b: Any,
    out: Any,
    out_dtype: Any,
    /,
    dtype: Any = None,
    casting: Any = "same_kind",
    order: Any = "K",
    **layout: Any,
) -> Any:
    """Return `multiply(a, b, out, out_dtype)` as the keywords ask.

    It is NotImplemented where NumPy has an error to raise, or no kernel has the dtype.
    """
    if casting not in _CASTINGS or order not in _ORDERS or () in (a.shape, b.shape):
        return NotImplemented
    right = right_dtype(a, b)
    working = result_dtype(a.dtype, right) if dtype is None else np.dtype(dtype)
    casts = [(a.dtype, working), (right, working)]
    if out is not None:
        casts.append((working if out_dtype is None else np.dtype(out_dtype), out.dtype))
    if not (is_supported(working) and all(np.can_cast(*cast, casting) for cast in casts)):
        return NotImplemented
    if dtype is not None:
        a, b = (x if x.dtype == working else np.asarray(x).astype(working) for x in (a, b))
    is_fortran = order in ("F", "f") or (
        order in ("A", "a") and not isinstance(b, Packed) and a.flags.fortran and b.flags.fortran
    )

    cores = [len(a.shape[:2]), len(b.shape[:2])]
    cores.append(sum(cores) - 2)
    axes = _core_axes(layout["axes"], cores) if layout else [_last(core) for core in cores]
    if axes is None:
        return NotImplemented
    try:
        a, b, target = (
            _moved(x, source, _last(len(source)))
            for x, source in zip((a, b, out), axes, strict=True)
        )
        stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        shape = (*stack, *a.shape[-2:-1], *b.shape[1:][-1:])
        _moved(np.broadcast_to(0, shape), _last(cores[2]), axes[2])
    except (TypeError, ValueError):
        return NotImplemented

    final = working if out_dtype is None else checked_out_dtype(out_dtype, working)
    if out is None:
        if is_fortran and shape:
            target = np.empty(shape, final, "F")
        return _moved(multiply(a, b, target, out_dtype), _last(cores[2]), axes[2])
    if np.can_cast(final, out.dtype, "same_kind") or not out.flags.writeable:
        multiply(a, b, target, out_dtype)
    else:
        target[...] = multiply(a, b, np.empty(target.shape, final), out_dtype)
    return out


def _last(count: int) -> tuple[int, ...]:
    return tuple(range(-count, 0))


def _core_axes(axes: Any, cores: list[int]) -> list[tuple[int, ...]] | None:
    """Return where the rows and columns of both operands and of the result lie."""
    if not isinstance(axes, list) or len(axes) != len(cores):
        return None
    given = [each if isinstance(each, tuple) else (each,) for each in axes]
    return given if list(map(len, given)) == cores else None


def _moved(array: Any, source: tuple[int, ...], destination: tuple[int, ...]) -> Any:
    if array is None or source == destination:
        return array
    return np.moveaxis(np.asarray(array), source, destination)
