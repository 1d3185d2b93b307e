"""A linear layer's product: on tensors, on PyTorch's threads, and as a PyTorch operator."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from types import SimpleNamespace
from typing import Any

import ml_dtypes
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.flop_counter import register_flop_formula

from .. import _core
from .._base.config import engine_options

DTYPES: dict[torch.dtype, np.dtype[Any]] = {
    torch.float32: np.dtype(np.float32),
    torch.bfloat16: np.dtype(ml_dtypes.bfloat16),
    torch.float16: np.dtype(np.float16),
    torch.float64: np.dtype(np.float64),
}
PLAIN_TYPES = Tensor, torch.nn.Parameter

# Returns ``x @ B + bias``, unseen by autograd, for B packed or else its transpose. It returns None
# unless the tensors are plain and dense, and fit. The last argument is autocast's dtype, or None.
multiply = _core.TensorProducts(PLAIN_TYPES, torch.strided, DTYPES, torch.get_num_threads).multiply


def as_array(tensor: Tensor, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return a view of a contiguous CPU tensor, by way of nothing that a trace would see.

    ``Tensor.numpy`` would also mark the storage as not resizable for good.
    """
    dtype = DTYPES[tensor.dtype]
    data = tensor.data_ptr(), False
    interface = {"version": 3, "data": data, "typestr": f"=u{dtype.itemsize}", "shape": shape}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=tensor)).view(dtype)


@contextmanager
def torch_threads() -> Iterator[None]:
    """Run on PyTorch's threads: on all of them, unless `config` asks for fewer."""
    available = min(torch.get_num_threads(), _core.MAX_THREADS)
    wanted = _core.options.get(_core.Options()).threads or available
    previous = _core.prefer_host_threads(True)
    try:
        with engine_options(threads=min(wanted, available)):
            yield
    finally:
        _core.prefer_host_threads(previous)


def _linear(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    result: Tensor | None = multiply(x, weight, bias, None)
    if result is None:
        given = [(tuple(t.shape), t.dtype) for t in (x, weight, bias) if t is not None]
        raise RuntimeError(f"{_NAME} cannot take {given}")
    return result


def fits(x: Tensor, shape: Sequence[int], dtype: torch.dtype, bias: Tensor | None) -> bool:
    """Tell whether these agree with a linear layer's weight of that shape and dtype."""
    return (
        len(shape) == 2
        and x.dtype is dtype
        and x.ndim > 0
        and x.shape[-1] == shape[1]
        and (bias is None or (bias.dtype is dtype and bias.shape == (shape[0],)))
    )


def _empty_result(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    return x.new_empty((*x.shape[:-1], weight.shape[0]))


def _save_operands(ctx: Any, inputs: tuple[Tensor, Tensor, Tensor | None], output: Tensor) -> None:
    x, weight, _ = inputs
    # Each is needed only for the other's gradient.
    ctx.save_for_backward(x if weight.requires_grad else None, weight if x.requires_grad else None)


def _gradients(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
    x, weight = ctx.saved_tensors
    rows = grad.unsqueeze(0).flatten(0, -2)
    return (
        None if weight is None else linear(grad, weight.T, None),
        None if x is None else linear(rows.T, x.unsqueeze(0).flatten(0, -2).T, None),
        rows.sum(0) if any(ctx.needs_input_grad[2:]) else None,
    )


def _flops(x_shape: Sequence[int], weight_shape: Sequence[int], *_: Any, **__: Any) -> int:
    return 2 * prod(x_shape) * weight_shape[0]


_NAME = "sfc_blas::linear"
torch.library.define(_NAME, "(Tensor x, Tensor weight, Tensor? bias) -> Tensor")
torch.library.impl(_NAME, "cpu", _linear)
torch.library.register_fake(_NAME, _empty_result)
torch.library.register_autograd(_NAME, _gradients, setup_context=_save_operands)
register_flop_formula(torch.ops.sfc_blas.linear)(_flops)
linear = torch.ops.sfc_blas.linear.default
