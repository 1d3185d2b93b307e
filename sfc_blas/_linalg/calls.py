"""What the functions share around `_core.linalg`, which takes only plain arrays that fit."""

from enum import IntEnum
from typing import TypeAlias

Troubles: TypeAlias = list[tuple[int, int, int]]  # the item's flat index, the kind, the pivot

WHOLE, UPPER, LOWER = range(3)


class Trouble(IntEnum):
    """What went wrong with one matrix of a stack."""

    BAD_PIVOT = 0
    NOT_FINITE = 1


def first_bad_pivot(troubles: Troubles) -> int | None:
    """Return its place on the diagonal, in the first matrix that has one."""
    return next((place for _, kind, place in troubles if kind == Trouble.BAD_PIVOT), None)
