"""A weight's values in the kernel's layout, as an ordinary tensor.

A matrix B of k x n becomes ``[n / width][k / group][width][group]``, padded with zeros, and a stack
has one more axis in front. The shape thus tells the layout, and going back is a permutation.
A quantised matrix has the bytes of `sfc_blas._products.quantized` instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import _core
from .._base.foreign import as_numpy
from .._base.memory import prefer_huge_pages
from .._products import quantized
from ._product import DTYPES, dequantize, read_packed


class Rounding(NamedTuple):
    bits: int  # 8 or 4 for integers, or 16 for floats
    group: int | None = None  # for integers; None is the default for those bits


@dataclass(frozen=True, slots=True, eq=False)
class Form:
    """Each matrix of a weight, packed as the right operand of a product. It is never written to."""

    tensor: Tensor
    shape: tuple[int, ...]  # of the weight
    transposed: bool  # whether B is the weight's transpose, as `linear` multiplies by it
    dtype: torch.dtype  # of the weight
    # What earlier products have read of it, by the geometry of the view that they multiplied by.
    operands: dict[Any, _core.PackedTensor] = field(default_factory=dict, init=False)
    # One matrix is read at once. If its first product did that, the small allocation would split
    # the free memory between large activations, and the heap would grow with every layer.
    whole: _core.PackedTensor | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if len(self.shape) == 2 and type(self.tensor) is Tensor:
            sizes = self.shape[self.transposed], self.shape[not self.transposed]
            object.__setattr__(self, "whole", read_packed(self.tensor, *sizes, self.dtype))

    @property
    def holds_integers(self) -> bool:
        return self.tensor.dtype is torch.uint8

    @property
    def rounding(self) -> Rounding | None:
        if self.holds_integers:
            return Rounding(*quantized.format_of(self.tensor.shape))
        return None if self.tensor.dtype is self.dtype else Rounding(16)

    def unpacked(self) -> Tensor:
        """Return the weight in new memory."""
        if self.holds_integers:
            return dequantize(self.tensor, self.shape, self.transposed, self.dtype)  # type: ignore[no-any-return]
        *stack, micro_panels, groups, width, group = self.tensor.shape
        order = (-4, -2, -3, -1) if self.transposed else (-3, -1, -4, -2)
        sizes = micro_panels * width, groups * group
        padded = self.tensor.permute(*range(len(stack)), *order)
        padded = padded.to(self.dtype, memory_format=torch.contiguous_format, copy=True)
        padded = padded.view(*stack, *(sizes if self.transposed else sizes[::-1]))
        if padded.shape == self.shape:
            return padded
        weight = padded[..., : self.shape[-2], : self.shape[-1]]
        return weight.clone(memory_format=torch.contiguous_format)

    def rows(self, indices: Tensor) -> Tensor:
        """Return some rows of a weight that is one transposed matrix of floats."""
        width = self.tensor.shape[-2]
        rows = self.tensor[indices // width, :, indices % width].flatten(-2)[..., : self.shape[1]]
        return rows.to(self.dtype)


def packed_shape(weight: Tensor, transposed: bool) -> tuple[int, ...]:
    *stack, depth, columns = (weight.mT if transposed else weight).shape
    width, group, depth_step = _core.layout_for_weights(DTYPES[weight.dtype], columns)
    return (
        *stack,
        ceil(columns / width),
        ceil(depth / depth_step) * depth_step // group,
        width,
        group,
    )


def pack(weight: Tensor, transposed: bool) -> Form:
    tensor = weight.new_empty(packed_shape(weight, transposed))
    prefer_huge_pages(tensor.data_ptr(), tensor.nbytes)
    micro_panels, groups, width, group = tensor.shape[-4:]
    lines = weight if transposed else weight.mT
    if padding := groups * group - lines.shape[-1]:
        lines = torch.nn.functional.pad(lines, (0, padding))
    whole, rest = divmod(lines.shape[-2], width)
    lines, by_line = torch.unflatten(lines, -1, (groups, group)), tensor.transpose(-3, -2)
    by_line[..., :whole, :, :, :] = torch.unflatten(
        lines[..., : whole * width, :, :], -3, (whole, width)
    )
    if whole < micro_panels:
        by_line[..., whole, :rest, :, :] = lines[..., whole * width :, :, :]
        by_line[..., whole, rest:, :, :] = 0
    return Form(tensor, tuple(weight.shape), transposed, weight.dtype)


def quantized_shape(shape: Sequence[int], transposed: bool, rounding: Rounding) -> tuple[int, ...]:
    *stack, rows, cols = shape
    return (
        *stack,
        *quantized.packed_shape((cols, rows) if transposed else (rows, cols), *rounding),
    )


def quantize(weight: Tensor, transposed: bool, rounding: Rounding) -> Form:
    shape = quantized_shape(weight.shape, transposed, rounding)
    tensor = weight.new_empty(shape, dtype=torch.uint8)
    prefer_huge_pages(tensor.data_ptr(), tensor.nbytes)
    packed, matrices = as_numpy(tensor), as_numpy((weight.mT if transposed else weight).detach())
    for index in np.ndindex(weight.shape[:-2]):
        quantized.round_into(packed[index], matrices[index])
    return Form(tensor, tuple(weight.shape), transposed, weight.dtype)
