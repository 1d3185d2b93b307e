"""One contraction of two arrays as one batched product, with few copies.

Each axis carries a label. A label on both operands is a batch axis if the result has it
and is summed if not; a label on one operand gives rows or columns. The engine takes any
strides, so an operand is copied only when its axes of one role do not merge into one.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ._dtypes import DType, native, result_dtype
from ._matmul import matmul

Labels = Sequence[Hashable]

# Looping over some rows or columns packs the other operand again on every turn. That is
# lost in the arithmetic once a turn is this wide.
_WIDE_ENOUGH = 256


class Tensor(NamedTuple):
    """An array with a distinct label on each axis."""

    array: NDArray[Any]
    labels: Labels

    def size(self, labels: Labels) -> int:
        return math.prod(self.array.shape[self.labels.index(x)] for x in labels)

    def stride(self, label: Hashable) -> int:
        return self.array.strides[self.labels.index(label)]

    def in_memory_order(self, labels: Labels) -> list[Hashable]:
        return sorted(labels, key=lambda label: -abs(self.stride(label)))

    def merges(self, labels: Labels) -> bool:
        """Tell whether these axes can be walked with a single stride."""
        return all(
            self.stride(outer) == self.stride(inner) * self.size([inner])
            for outer, inner in pairwise(labels)
        )

    def transposed(self, labels: Labels) -> NDArray[Any]:
        """Return a view with the axes in this order, skipping labels that are absent."""
        return self.array.transpose([self.labels.index(x) for x in labels if x in self.labels])

    def squeezed(self) -> Tensor:
        sizes = zip(self.labels, self.array.shape, strict=True)
        return Tensor(self.array.squeeze(), [x for x, size in sizes if size != 1])

    def stack(self, loops: Labels, rows: Labels, columns: Labels) -> NDArray[Any]:
        """Return a stack of matrices: a view if rows and columns each merge."""
        depths = [self.size([x]) if x in self.labels else 1 for x in loops]
        ordered = self.transposed([*loops, *rows, *columns])
        return ordered.reshape(*depths, self.size(rows), self.size(columns))


def cast(array: NDArray[Any], dtype: DType) -> NDArray[Any]:
    """Convert the element type, but leave byte order to the engine's packing."""
    return array if native(array.dtype) == dtype else array.astype(dtype)


def _matrix_side(labels: Labels, operand: Tensor, out: Tensor, other_side: int) -> Labels:
    """Choose which of an operand's free axes to merge; the rest are looped over."""
    runs: list[list[Hashable]] = [[]]
    for label in labels:
        pair = [*runs[-1][-1:], label]
        if operand.merges(pair) and out.merges(pair):
            runs[-1].append(label)
        else:
            runs.append([label])
    widest = max(runs, key=operand.size)
    return widest if operand.size(widest) >= min(other_side, _WIDE_ENOUGH) else labels


def natural_order(a: Tensor, b: Tensor, kept: Labels) -> list[Hashable]:
    """Return the order of the result's axes that spares the most copies."""
    return [
        *(x for x in kept if x in a.labels and x in b.labels),
        *a.in_memory_order([x for x in kept if x not in b.labels]),
        *b.in_memory_order([x for x in kept if x not in a.labels]),
    ]


def contract(a: Tensor, b: Tensor, out: Tensor) -> None:
    """Fill `out` with the product of `a` and `b`, summed over the labels that it lacks.

    Every label is on at least two of the three. The sums are of the dtype of `out`.
    """
    if result_dtype(a.array.dtype, b.array.dtype) != out.array.dtype:
        a, b = (Tensor(cast(x.array, out.array.dtype), x.labels) for x in (a, b))
    a, b, out = a.squeezed(), b.squeezed(), out.squeezed()
    larger = a if a.array.size >= b.array.size else b
    summed = larger.in_memory_order([x for x in a.labels if x not in out.labels])
    free_a = out.in_memory_order([x for x in a.labels if x not in b.labels])
    free_b = out.in_memory_order([x for x in b.labels if x not in a.labels])
    rows = _matrix_side(free_a, a, out, b.size(free_b))
    columns = _matrix_side(free_b, b, out, a.size(free_a))
    loops = [x for x in out.labels if x not in rows and x not in columns]

    left, right = a.stack(loops, rows, summed), b.stack(loops, summed, columns)
    if out.merges(rows) and out.merges(columns):
        matmul(left, right, out=out.stack(loops, rows, columns))
    else:
        target = out.transposed([*loops, *rows, *columns])
        target[...] = matmul(left, right).reshape(target.shape)
