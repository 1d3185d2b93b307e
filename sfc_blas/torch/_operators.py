"""PyTorch's operators that a weight answers itself.

Each takes PyTorch's arguments, in which the weight is a tensor or a `Part`. A product returns its
result, or else a string that says why it cannot.
"""

from collections.abc import Callable
from inspect import isgetsetdescriptor
from itertools import pairwise
from typing import Any, TypeAlias

import torch
from torch import Tensor, nn
from torch._C import _len_torch_dispatch_stack

from .. import _core
from ._linear import (
    NEEDS_PLAIN,
    TRANSFORMED,
    Part,
    autocast,
    autocast_dtype,
    has_gradient,
    is_dense,
    is_traced_by_a_mode,
    is_transformed,
    product,
)
from ._product import as_array, fits, linear, multiply

UNUSUAL = "unusual arguments"

Operand: TypeAlias = Tensor | Part


def _linear(input: Tensor, weight: Operand, bias: Tensor | None = None) -> Tensor | str:
    return product(input, weight, bias)


def _matmul(input: Tensor, other: Operand) -> Tensor | str:
    if len(other.shape) == 3:
        return _bmm(input, other)
    return product(input, other, None, False)


def _mm(input: Tensor, mat2: Operand) -> Tensor | str:
    return _addmm(None, input, mat2)


def _addmm(input: Tensor | None, mat1: Tensor, mat2: Operand) -> Tensor | str:
    return product(mat1, mat2, input, False) if len(mat1.shape) == 2 else UNUSUAL


def _bmm(input: Tensor, mat2: Operand) -> Tensor | str:
    if not is_dense(input) or input.ndim != 3 or input.shape[:1] != mat2.shape[:1]:
        return UNUSUAL
    count, rows, _ = input.shape
    ends = [rows * (index + 1) for index in range(count)]
    result = _by_groups(input.flatten(0, 1), mat2, ends, torch.is_autocast_enabled("cpu"))
    return result if isinstance(result, str) else result.view(count, rows, result.shape[1])


def _grouped_mm(
    input: Tensor,
    mat2: Operand,
    offs: Tensor | None = None,
    bias: Any = None,
    out_dtype: Any = None,
) -> Tensor | str:
    if not is_dense(input) or input.ndim != 2 or bias is not None or out_dtype is not None:
        return UNUSUAL
    if type(offs) is not Tensor or offs.dtype is not torch.int32 or offs.shape != mat2.shape[:1]:
        return UNUSUAL
    return TRANSFORMED if is_transformed() else _by_groups(input, mat2, offs.tolist(), False)


def _by_groups(x: Tensor, stack: Operand, ends: list[int], autocasts: bool) -> Tensor | str:
    """Multiply each run of rows by its own matrix, as a mixture of experts does."""
    if len(stack.shape) != 3 or not (isinstance(stack, Part) or is_dense(stack)):
        return UNUSUAL
    if is_transformed() or has_gradient(x, stack):
        return TRANSFORMED if is_transformed() else "gradients of a stack"
    dtype = (stack.packing if isinstance(stack, Part) else stack).dtype
    if autocasts:
        x, dtype = autocast(x), autocast_dtype(dtype)
    _, depth, width = stack.shape
    runs = list(pairwise([0, *ends]))
    if not fits(x, (width, depth), dtype, None) or any(not a <= b <= len(x) for a, b in runs):
        return UNUSUAL
    is_observed = _len_torch_dispatch_stack() > 0
    if is_observed and is_traced_by_a_mode():
        return TRANSFORMED
    matrices: Any
    if isinstance(stack, Part) and not is_observed:
        matrices = stack.matrices(False, dtype)
    else:
        plain = stack.of(stack.packing.copy()) if isinstance(stack, Part) else stack
        matrices = plain.to(dtype).mT
    if matrices is None:
        return NEEDS_PLAIN
    operands = [(x[a:b], matrices[index]) for index, (a, b) in enumerate(runs) if a < b]
    pieces = [
        linear(a, b, None) if is_observed else multiply(a, b, None, None) for a, b in operands
    ]
    return torch.cat([*pieces, x.new_zeros(len(x) - max(ends, default=0), width)])


def embedding(
    input: Tensor, weight: Part, padding_idx: Any = None, max_norm: Any = None, *_: Any, **__: Any
) -> Tensor | None:
    """Look up rows of a table that is packed for the layer that it is tied to."""
    form, parameter = weight.packing.form, weight.parameter
    if form is None or parameter is None or not form.transposed or len(weight.shape) != 2:
        return None
    if max_norm is not None or is_transformed() or has_gradient(None, weight):
        return None
    if (
        type(input) is not Tensor
        or not input.is_cpu
        or input.is_nested
        or input.dtype not in (torch.int32, torch.int64)
    ):
        return None
    if is_traced_by_a_mode():
        return None
    rows, (count, width) = input.reshape(-1).tolist(), weight.shape
    if rows and not 0 <= min(rows) <= max(rows) < count:
        raise IndexError("index out of range in self")
    out = input.new_empty(len(rows), width, dtype=parameter.dtype)
    if rows:
        _core.take_columns(form.matrices[0], rows, as_array(out, (len(rows), width)))
    return out.view(*input.shape, width)


def named(names: str) -> set[Any]:
    """Return PyTorch's functions, methods and getters of these names, as a subclass sees them."""
    spaces = torch, Tensor, nn.functional
    found = (getattr(space, name, None) for space in spaces for name in names.split())
    return set(filter(callable, (f.__get__ if isgetsetdescriptor(f) else f for f in found)))


def _other(*_: Any, **__: Any) -> str:
    return "not an operator that sfc_blas takes"


_NAMES: dict[Callable[..., Tensor | str], str] = {
    _linear: "linear",
    _matmul: "matmul __matmul__",
    _mm: "mm",
    _addmm: "addmm",
    _bmm: "bmm",
    _grouped_mm: "_grouped_mm",
    _other: "__rmatmul__ addbmm addmv baddbmm bilinear einsum inner mv tensordot",
}
PRODUCTS = {theirs: ours for ours, names in _NAMES.items() for theirs in named(names)}
