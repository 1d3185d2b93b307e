"""One product with a weight, in whatever state PyTorch is: autograd, autocast, a mode or a trace.

A function returns its result, or else a string that says why the engine cannot give it.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, is_grad_enabled
from torch._C import (
    _are_functorch_transforms_active,
    _get_tracing_state,
    _is_any_autocast_enabled,
    _len_torch_dispatch_stack,
)
from torch.autograd import forward_ad
from torch.compiler import is_dynamo_compiling
from torch.utils._python_dispatch import _get_current_dispatch_mode_stack

from .. import _core
from ._packing import Packing
from ._product import DTYPES, PLAIN_TYPES, fits, linear, multiply

UNREADABLE = "tensors that the engine cannot read, or that do not fit"
TRANSFORMED = "a transform or a trace is at work"
TOO_SMALL = "too small to gain"
NEEDS_PLAIN = "it needs the plain weight"

# Fewer multiply-adds than these repay neither casts nor an operator that is written in Python.
_LEAST_WITH_CASTS = 2**18
_LEAST_WITH_GRADIENTS = 2**25
# Autocast keeps its cast of a plain weight for PyTorch's operators only.
_ROWS_TO_REPAY_CAST = 16
# `multiply` casts with less ado than PyTorch does, but on one thread.
_MOST_CAST_IN_PASSING = 2**16


class Part(NamedTuple):
    """A packed weight, or a view of it."""

    packing: Packing
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: int
    parameter: Tensor | None = None  # that gradients are for, if it is the whole

    def of(self, plain: Tensor) -> Tensor:
        return plain.as_strided(self.shape, self.strides, self.offset)

    def matrices(self, turn: bool, dtype: torch.dtype) -> list[_core.Packed] | None:
        """Return the right operands from its first one on, if it consists of whole matrices."""
        packing, shape, strides, offset, parameter = self
        if parameter is not None:
            return packing.matrices(turn, dtype)
        rows, cols = packing.plain.shape[-2:]
        first, within = divmod(offset, rows * cols)
        layout = shape[-2:], strides[-2:]
        is_turned = layout == ((cols, rows), (1, cols))
        if within or strides[:-2] not in ((), (rows * cols,)):
            return None
        if not is_turned and layout != ((rows, cols), (cols, 1)):
            return None
        matrices = packing.matrices(turn != is_turned, dtype)
        return matrices and matrices[first:]


def product(x: Any, weight: Any, bias: Any = None, turn: bool = True) -> Tensor | str:
    """Return ``x @ weight.T + bias``, or without `turn`, ``x @ weight + bias``."""
    if is_transformed():
        return TRANSFORMED
    is_packed = type(weight) is Part
    if not (is_packed or type(weight) in PLAIN_TYPES) or len(weight.shape) != 2:
        return UNREADABLE
    if is_dynamo_compiling() or _len_torch_dispatch_stack() or has_gradient(x, weight, bias):
        return _by_operator(x, weight, bias, turn)
    cast = None
    if _is_any_autocast_enabled() and type(x) in PLAIN_TYPES and torch.is_autocast_enabled("cpu"):
        if not is_packed and is_too_small(x, weight, weight.shape[0 if turn else 1]):
            return TOO_SMALL
        cast = autocast_dtype((weight.packing if is_packed else weight).dtype)
        x = autocast(x) if x.numel() > _MOST_CAST_IN_PASSING else x
        weight = weight if is_packed else autocast(weight)
    if is_packed:
        matrices = weight.matrices(turn, cast or weight.packing.dtype)
        right = matrices and matrices[0]
    else:
        right = weight if turn else weight.T
    result: Tensor | None = multiply(x, right, bias, cast)
    return UNREADABLE if result is None else result


def _by_operator(x: Any, weight: Any, bias: Any, turn: bool) -> Tensor | str:
    """Let autograd, the compiler or a mode see the product."""
    if type(weight) is Part:
        if has_gradient(x, weight, bias) or is_traced_by_a_mode():
            return NEEDS_PLAIN
        weight = weight.of(weight.packing.copy())  # for such as FlopCounterMode
    if not (is_dense(x) and is_dense(weight) and (bias is None or is_dense(bias))):
        return UNREADABLE
    if not is_dynamo_compiling() and is_too_small(x, weight, weight.shape[0 if turn else 1]):
        return TOO_SMALL
    weight = weight if turn else weight.T
    if torch.is_autocast_enabled("cpu"):
        x, weight, bias = autocast(x), autocast(weight), bias if bias is None else autocast(bias)
    if not fits(x, weight.shape, weight.dtype, bias):
        return UNREADABLE
    return linear(x, weight, bias)  # type: ignore[no-any-return]


def is_too_small(x: Tensor, weight: Tensor, width: int) -> bool:
    """Tell whether PyTorch would be faster with this plain weight, as cheaply as can be told."""
    if is_grad_enabled() and (weight.requires_grad or x.requires_grad):
        return x.numel() * width < _LEAST_WITH_GRADIENTS
    if not _is_any_autocast_enabled():
        return False
    size = x.numel() * width
    has_few_rows = size < _ROWS_TO_REPAY_CAST * weight.numel()
    return size < _LEAST_WITH_CASTS or (has_few_rows and weight.dtype is torch.float32)


def is_dense(x: Any) -> bool:
    return (
        type(x) in PLAIN_TYPES
        and x.is_cpu
        and x.layout is torch.strided
        and not x.is_nested
        and x.dtype in DTYPES
    )


def is_transformed() -> bool:
    """Tell whether torch.func, forward-mode autograd or torch.jit.trace is at work."""
    return (
        _are_functorch_transforms_active()
        or forward_ad._current_level >= 0
        or _get_tracing_state() is not None
    )


def is_traced_by_a_mode() -> bool:
    return any(mode.is_infra_mode() for mode in _get_current_dispatch_mode_stack())


def has_gradient(x: Any, weight: Any, bias: Any = None) -> bool:
    return is_grad_enabled() and (
        getattr(weight.parameter if type(weight) is Part else weight, "requires_grad", 0) is True
        or getattr(x, "requires_grad", 0) is True
        or getattr(bias, "requires_grad", 0) is True
    )


def autocast_dtype(dtype: torch.dtype) -> torch.dtype:
    is_cast = dtype.is_floating_point and dtype is not torch.float64
    return torch.get_autocast_dtype("cpu") if is_cast else dtype


def autocast(x: Tensor) -> Tensor:
    return x.to(dtype=autocast_dtype(x.dtype))
