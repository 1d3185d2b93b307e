"""Running one of the engine's routines on stacks of matrices; see ext/linalg/routines.hpp."""

from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.dtypes import DType

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Troubles: TypeAlias = list[tuple[int, int, int]]  # the item's flat index, the kind, the pivot

ROUTINES = _core.LINALG
WHOLE, UPPER, LOWER = range(3)


class Trouble(IntEnum):
    """What went wrong with one matrix of a stack."""

    BAD_PIVOT = 0
    NOT_FINITE = 1


def is_square(a: Array) -> bool:
    """Tell whether it is a square matrix, or a stack of them."""
    return a.ndim >= 2 and a.shape[-1] == a.shape[-2]


def readable(a: Array, dtype: DType) -> Array:
    """Return the array itself if the engine can convert it as it reads, and else a cast copy."""
    if a.dtype.char in ("FD" if dtype.kind == "c" else "?bBhHiIlLqQefd"):
        return a
    return a.astype(dtype)


def solution_shape(a: Array, b: Array, *other_stacks: Shape) -> Shape | None:
    """Return the shape of ``inverse(a) @ b``, or None if the operands do not fit.

    As in NumPy, `b` is a vector only if it has one axis.
    """
    core = b.shape[-2:]
    if not is_square(a) or not core or core[0] != a.shape[-1]:
        return None
    stacks = {a.shape[:-2], b.shape[:-2], *other_stacks}
    try:
        return (stacks.pop() if len(stacks) == 1 else np.broadcast_shapes(*stacks)) + core
    except ValueError:
        return None


def solve_into(
    x: Array,
    routine: str,
    a: Array,
    b: Array,
    pivots: Array | None = None,
    triangle: int = WHOLE,
    trans: int = 0,
    unit_diagonal: bool = False,
) -> Troubles:
    """Run a routine that solves for `b`."""
    rank, sides = (x.ndim - 1, 1) if b.ndim == 1 else (x.ndim - 2, b.shape[-1])
    a, b = readable(a, x.dtype), readable(b, x.dtype)
    return _core.linalg(
        ROUTINES[routine], rank, sides, a, b, x, pivots, triangle, trans, unit_diagonal
    )


def factorise_into(
    x: Array, y: Array | None, routine: str, a: Array, triangle: int = WHOLE, sides: int = 0
) -> Troubles:
    """Run a routine that has only the one operand."""
    a = readable(a, x.dtype)
    return _core.linalg(ROUTINES[routine], a.ndim - 2, sides, a, None, x, y, triangle, 0, False)
