"""The element types of a benchmarked product, and seeded random operands of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.dtypes import DType, as_dtype, checked_out_dtype, result_dtype
from .suites import Case

Array = NDArray[Any]


@dataclass(frozen=True)
class Types:
    """The dtypes of the two operands and of the result."""

    a: DType
    b: DType
    c: DType

    @staticmethod
    def parse(text: str) -> "Types":
        """Read A[@B][:C]. Without C, 8-bit integers give int32 and the rest what matmul gives."""
        operands, _, result = text.partition(":")
        left, _, right = operands.partition("@")
        a, b = as_dtype(left), as_dtype(right or left)
        if result:
            return Types(a, b, checked_out_dtype(result, result_dtype(a, b)))
        are_bytes = {a.name, b.name} <= {"int8", "uint8"}
        return Types(a, b, np.dtype(np.int32) if are_bytes else result_dtype(a, b))

    def __str__(self) -> str:
        operands = self.a.name if self.a == self.b else f"{self.a.name}@{self.b.name}"
        return operands if self.out_dtype is None else f"{operands}:{self.c.name}"

    @property
    def promoted(self) -> DType:
        return result_dtype(self.a, self.b)

    @property
    def out_dtype(self) -> DType | None:
        """The result's dtype, if it has to be asked for."""
        return None if self.c == self.promoted else self.c

    @property
    def in_blas(self) -> bool:
        return self.a == self.b == self.c and self.c.char in "fdFD"

    @property
    def fma_dtype(self) -> str:
        """The real type of the same width, whose FMA peak is the yardstick."""
        return "float64" if self.promoted.type(0).real.itemsize == 8 else "float32"

    def flops(self, case: Case) -> int:
        """Two per multiply-add, doubled for each complex operand."""
        return case.multiply_adds * prod(2 if x.kind == "c" else 1 for x in (self.a, self.b)) * 2

    def intensity(self, case: Case) -> float:
        return self.flops(case) / self.bytes_moved(case)

    def bytes_moved(self, case: Case) -> int:
        """The least traffic with memory: each array once."""
        a = 0 if case.form == "gram" and self.a == self.b else prod(case.a_shape) * self.a.itemsize
        return a + prod(case.b_shape) * self.b.itemsize + prod(case.c_shape) * self.c.itemsize


def blas_dtypes(asked: Sequence[str], suite: str) -> Sequence[str]:
    """Return the dtypes of a suite that has only those of BLAS."""
    if unfit := [dtype for dtype in asked if not Types.parse(dtype).in_blas]:
        raise ValueError(f"the {suite} suite takes f32, f64, c64 and c128, not {unfit[0]}")
    return asked or ("float64", "float32")


def make_operands(case: Case, types: Types, *, full_range: bool = False) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)

    def operand(shape: tuple[int, ...], dtype: DType, layout: str) -> Array:
        values = _random(rng, shape, dtype, case.k, full_range)
        return transposed_in_memory(values) if layout == "T" else values

    b = operand(case.b_shape, types.b, case.layout[1])
    if case.form == "gram" and types.a == types.b:
        return b.T, b
    return operand(case.a_shape, types.a, case.layout[0]), b


def transposed_in_memory(x: Array) -> Array:
    """Return the same values in the other memory order. A vector gets a step of 2."""
    if x.ndim == 1:
        return np.stack([x, x], axis=1)[:, 0]
    return x.swapaxes(-1, -2).copy().swapaxes(-1, -2) if x.flags.c_contiguous else x.copy()


def copy_operands(a: Array, b: Array) -> tuple[Array, Array]:
    """Copies at new addresses, with the same strides and the same sharing."""

    def copy(x: Array) -> Array:
        stepped = x.ndim == 1 and not x.flags.c_contiguous
        return transposed_in_memory(x) if stepped else x.copy(order="K")

    new_b = copy(b)
    return new_b.T if np.may_share_memory(a, b) else copy(a), new_b


def _random(
    rng: np.random.Generator, shape: tuple[int, ...], dtype: DType, k: int, full_range: bool
) -> Array:
    if dtype.kind == "b":
        # About half of the result is true. Denser operands would make all of it so.
        return rng.random(shape, np.float32) < sqrt(0.7 / k)
    if dtype.kind in "iu":
        limits = np.iinfo(dtype if full_range else f"{dtype.kind}1")
        return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)
    if dtype.kind == "c":
        parts = _random(rng, (*shape, 2), np.finfo(dtype).dtype, k, full_range)
        return parts.view(dtype).reshape(shape)
    values: Array = rng.random(shape) if dtype.itemsize == 8 else rng.random(shape, np.float32)
    values *= 2
    values -= 1
    return values.astype(dtype, copy=False)
