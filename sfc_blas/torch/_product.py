"""A linear layer's product: on tensors, on PyTorch's threads, and as PyTorch operators."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod
from typing import Any

import ml_dtypes
import numpy as np
import torch
from torch import Tensor
from torch.utils.flop_counter import register_flop_formula

from .. import _core
from .._base.foreign import as_numpy

DTYPES: dict[torch.dtype, np.dtype[Any]] = {
    torch.float32: np.dtype(np.float32),
    torch.bfloat16: np.dtype(ml_dtypes.bfloat16),
    torch.float16: np.dtype(np.float16),
    torch.float64: np.dtype(np.float64),
}
PLAIN_TYPES = Tensor, torch.nn.Parameter
ACTIVATIONS = None, "relu", "gelu", "silu", "gelu_by_tanh"  # in the engine's order

READER = _core.TensorReader(PLAIN_TYPES, torch.strided, DTYPES, torch.get_num_threads)

# Autograd does not see these products. Each returns None unless its tensors are plain and dense,
# and fit together.
_products = _core.TensorProducts(READER)
read_packed = _products.read_packed
multiply_packed = _products.multiply_packed
multiply_plain = _products.multiply_plain


def _packed_linear(x: Tensor, right: Tensor, columns: int, bias: Tensor | None) -> Tensor:
    """`right` is either a packed matrix with these columns, or the plain matrix's transpose."""
    if right.ndim == 2:
        return _checked(multiply_plain(x, right, bias, None), x, right, bias)
    return _activated_linear(x, right, columns, bias, 0)


def _activated_linear(
    x: Tensor, right: Tensor, columns: int, bias: Tensor | None, activation: int
) -> Tensor:
    packed = read_packed(right, x.shape[-1], columns, x.dtype) if x.ndim > 0 else None
    result = None if packed is None else multiply_packed(x, packed, bias, False, activation)
    return _checked(result, x, right, bias)


def _transposed_linear(x: Tensor, right: Tensor, columns: int) -> Tensor:
    """Multiply by the transpose of a packed matrix, which has `columns` rows."""
    packed = read_packed(right, columns, x.shape[-1], x.dtype) if x.ndim > 0 else None
    result = None if packed is None else _products.multiply_transposed(x, packed)
    return _checked(result, x, right)


def _checked(result: Tensor | None, *operands: Tensor | None) -> Tensor:
    if result is None:
        given = [(tuple(t.shape), t.dtype) for t in operands if t is not None]
        raise RuntimeError(f"sfc_blas::linear cannot take {given}")
    return result


def _linear(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    return _packed_linear(x, weight, 0, bias)


def _grouped_linear(x: Tensor, stack: Tensor, columns: int, ends: Tensor) -> Tensor:
    """Multiply each run of rows by its own matrix. Rows beyond the last run give zeros."""
    runs = list(pairwise([0, *ends.tolist()]))
    if not all(begin <= end <= len(x) for begin, end in runs):
        raise RuntimeError(f"the groups' ends must rise to at most {len(x)}, not {ends.tolist()}")
    pieces = [
        _packed_linear(x[begin:end], stack[index], columns, None)
        for index, (begin, end) in enumerate(runs)
        if begin < end
    ]
    return torch.cat([*pieces, x.new_zeros(len(x) - (runs[-1][1] if runs else 0), columns)])


def _dequantize(packed: Tensor, shape: Sequence[int], transposed: bool, dtype: Any) -> Tensor:
    """Return the weight of this shape for which the bytes of quantised matrices stand."""
    weight = _empty_weight(packed, shape, transposed, dtype)
    matrices, stack = as_numpy(weight.mT if transposed else weight), as_numpy(packed.contiguous())
    for index in np.ndindex(*shape[:-2]):
        _core.Packed(stack[index], *matrices.shape[-2:]).unpack_into(matrices[index])
    return weight


def _empty_weight(packed: Tensor, shape: Sequence[int], _transposed: bool, dtype: Any) -> Tensor:
    return packed.new_empty(shape, dtype=dtype)


def _empty_result(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    return x.new_empty((*x.shape[:-1], weight.shape[0]))


def _empty_columns(x: Tensor, _right: Tensor, columns: int, *_: Any) -> Tensor:
    return x.new_empty((*x.shape[:-1], columns))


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


def _flops_of_columns(x_shape: Sequence[int], _right: Any, columns: int, *_: Any, **__: Any) -> int:
    return 2 * prod(x_shape) * columns


def define(name: str, parameters: str, run: Any, empty_result: Any, flops: Any = None) -> Any:
    torch.library.define(f"sfc_blas::{name}", f"({parameters}) -> Tensor")
    torch.library.impl(f"sfc_blas::{name}", "cpu", run)
    torch.library.register_fake(f"sfc_blas::{name}", empty_result)
    if flops is not None:
        register_flop_formula(getattr(torch.ops.sfc_blas, name))(flops)
    return getattr(torch.ops.sfc_blas, name).default


# Saved graphs name these operators.
linear = define("linear", "Tensor x, Tensor weight, Tensor? bias", _linear, _empty_result, _flops)
torch.library.register_autograd("sfc_blas::linear", _gradients, setup_context=_save_operands)
packed_linear = define(
    "packed_linear",
    "Tensor x, Tensor packed, int columns, Tensor? bias",
    _packed_linear,
    _empty_columns,
    _flops_of_columns,
)
activated_linear = define(
    "activated_linear",
    "Tensor x, Tensor packed, int columns, Tensor? bias, int activation",
    _activated_linear,
    _empty_columns,
    _flops_of_columns,
)
transposed_linear = define(
    "transposed_linear",
    "Tensor x, Tensor packed, int columns",
    _transposed_linear,
    _empty_columns,
    _flops_of_columns,
)
grouped_linear = define(
    "grouped_linear",
    "Tensor x, Tensor stack, int columns, Tensor ends",
    _grouped_linear,
    _empty_columns,
    _flops_of_columns,
)
dequantize = define(
    "dequantize",
    "Tensor packed, int[] shape, bool transposed, ScalarType dtype",
    _dequantize,
    _empty_weight,
)
