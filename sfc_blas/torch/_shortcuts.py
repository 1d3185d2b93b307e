"""A short way from PyTorch's Python functions to the engine, for inference and frozen weights.

A linear layer takes several operators, and each costs some microseconds to dispatch to Python. When
nothing needs to see those operators, this takes the whole call instead. It is only a matter of
speed: whatever it declines goes the long way, to the same result.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, is_grad_enabled, nn
from torch.compiler import is_dynamo_compiling

from .._core import PackedTensor
from . import _private
from ._operators import packed_matrices
from ._packing import Packing
from ._private import is_autocast_on, is_observed, subclass_functions_disabled
from ._product import multiply_packed, multiply_plain, read_packed, transposed_linear
from ._tensor import Weight

# With fewer rows, PyTorch is faster under autocast, since it keeps its cast of a plain weight and
# we would repeat ours. Zen 3.
_ROWS_TO_REPAY_CAST = 16


class PackedWeight(Weight):
    """A weight that takes the short way.

    PyTorch's fused layers shun any class with `__torch_function__`, so theirs are plain `Weight`s.
    """

    @classmethod
    def __torch_function__(
        cls, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if is_dynamo_compiling():
            with subclass_functions_disabled():
                return function(*args, **kwargs)
        if not _ORDINARY.issuperset(types):
            return _leave_to_another_subclass(function, args, kwargs)
        with subclass_functions_disabled():
            if not kwargs and (shortcut := _SHORTCUTS.get((function, len(args)))):
                result = shortcut(*args)
                if result is not None:
                    return result
            if _private.jit_trace() is not None:  # Saving a trace reads the weights' memory.
                _private.tree_map_only(Weight, Weight.plain, (args, kwargs))
            return function(*args, **kwargs)


_ORDINARY = {PackedWeight, Tensor}


def _leave_to_another_subclass(function: Any, args: Sequence[Any], kwargs: Any) -> Any:
    """Call the function again, with views of our weights that do not ask to be called."""

    def silent(weight: PackedWeight) -> Weight:
        view = weight.view_as(weight)
        view.__class__ = Weight
        return view  # type: ignore[return-value]

    with subclass_functions_disabled():
        if function is Tensor.set_:  # which would change the view alone
            return function(*args, **kwargs)
        args, kwargs = _private.tree_map_only(PackedWeight, silent, (args, kwargs))
    return function(*args, **kwargs)


def _product(x: Any, weight: Any, bias: Any = None, transposed: bool = True) -> Tensor | None:
    """Return ``x @ weight + bias``, with the weight transposed or not, or None to decline."""
    if not isinstance(weight, Weight) or type(x) is not Tensor or is_observed():
        return None
    if is_grad_enabled():
        if weight.requires_grad or getattr(bias, "requires_grad", False):
            return None
        if x.requires_grad:
            return _FrozenProduct.of(x, weight, bias, transposed)
    if is_autocast_on() and torch.is_autocast_enabled("cpu") and weight.dtype is not torch.float64:
        return _cast_product(x, weight, bias, transposed, torch.get_autocast_dtype("cpu"))
    if not isinstance(weight.values_, Packing):
        return _plain_product(x, weight, bias, transposed, None)
    form = weight.form
    geometry = weight.shape, weight.stride(), weight.storage_offset(), transposed
    operand = None if form is None else form.operands.get(geometry)
    if operand is None:
        operand = _packed_operand(weight, weight.dtype, transposed)
        if operand is None:
            return None
        if form is not None and weight.form is form:  # unless this product has changed its form
            form.operands[geometry] = operand
    return multiply_packed(x, operand, bias, False, 0)


class _FrozenProduct(torch.autograd.Function):
    """A product with a quantised weight, through which an adapter's gradient passes."""

    @classmethod
    def of(cls, x: Tensor, weight: Weight, bias: Any, transposed: bool) -> Tensor | None:
        form = weight.form if weight.is_rounded and weight.ndim == 2 else None
        if form is None or form.shape != weight.shape or not weight.is_contiguous():
            return None
        with torch.no_grad():
            result = _product(x, weight, bias, transposed)
        # The list hides the result from autograd, which would take it for an input.
        return None if result is None else cls.apply(x, [result, weight, form])  # type: ignore[no-untyped-call]

    @staticmethod
    def forward(ctx: Any, _x: Tensor, done: list[Any]) -> Any:
        result, ctx.weight, ctx.form = done
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Any:
        weight, form = ctx.weight, ctx.form
        if is_grad_enabled():  # for a second derivative
            return grad.to(weight.dtype) @ (weight if form.transposed else weight.T), None
        return transposed_linear(grad, form.tensor, form.shape[form.transposed]), None


def _cast_product(
    x: Tensor, weight: Weight, bias: Any, transposed: bool, cast: torch.dtype
) -> Tensor | None:
    if isinstance(weight.values_, Packing):
        operand = _packed_operand(weight, cast, transposed)
        return None if operand is None else multiply_packed(x, operand, bias, True, 0)
    if x.shape[:-1].numel() < _ROWS_TO_REPAY_CAST:
        return None
    return _plain_product(x, weight, bias, transposed, cast)


def _plain_product(
    x: Tensor, weight: Weight, bias: Any, transposed: bool, cast: Any
) -> Tensor | None:
    plain = weight.plain()
    if plain.ndim != 2:
        return None
    return multiply_plain(x, plain if transposed else plain.t(), bias, cast)


def _packed_operand(weight: Weight, dtype: torch.dtype, transposed: bool) -> PackedTensor | None:
    packed = packed_matrices(weight, dtype, transposed) if weight.ndim == 2 else None
    if packed is None:
        return None
    if (form := weight.form) is not None and packed is form.tensor and dtype is form.dtype:
        return form.whole
    return read_packed(packed, weight.shape[transposed], weight.shape[not transposed], dtype)


def _matmul(x: Any, weight: Any) -> Tensor | None:
    return _product(x, weight, None, False)


def _mm(x: Any, weight: Any) -> Tensor | None:
    return _addmm(None, x, weight)


def _addmm(bias: Any, x: Any, weight: Any) -> Tensor | None:
    return _product(x, weight, bias, False) if type(x) is Tensor and x.ndim == 2 else None


def linear(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    """`torch.nn.functional.linear`, by the short way where that is open."""
    result = _product(x, weight, bias)
    return nn.functional.linear(x, weight, bias) if result is None else result


# By function and number of arguments.
_SHORTCUTS: dict[tuple[Any, int], Callable[..., Tensor | None]] = {
    (nn.functional.linear, 2): _product,
    (nn.functional.linear, 3): _product,
    (torch.addmm, 3): _addmm,
    (Tensor.addmm, 3): _addmm,
    (torch.mm, 2): _mm,
    (Tensor.mm, 2): _mm,
    (torch.matmul, 2): _matmul,
    (Tensor.matmul, 2): _matmul,
    (Tensor.__matmul__, 2): _matmul,
}
