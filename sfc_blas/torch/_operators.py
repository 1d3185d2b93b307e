"""The products that a weight runs on the engine, as operators below autograd.

Each takes PyTorch's arguments. It returns the result, or else a string that says why it cannot,
which counts as a fallback. They call our own operators, which the compiler can put in a graph.
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import gelu, relu

from . import _private
from ._dispatch import aten, implements
from ._packing import Packing
from ._product import DTYPES, PLAIN_TYPES, grouped_linear, linear, packed_linear, transposed_linear
from ._tensor import Weight

UNREADABLE = "tensors that the engine cannot read, or that do not fit"
UNUSUAL = "unusual arguments"


def packed_matrices(weight: Weight, dtype: torch.dtype, transposed: bool = False) -> Tensor | None:
    """Return a view of a weight, or else its transpose, packed as a right operand.

    Return None unless it consists of whole matrices, which are packed that way round.
    """
    packing = weight.values_
    if not isinstance(packing, Packing):
        return None
    if weight.shape == packing.shape and weight.is_contiguous():  # the usual case, told cheaply
        form = packing.form_for(transposed, dtype)
        return None if form is None else form.tensor
    if len(packing.shape) < 2:
        return None
    rows, cols = packing.shape[-2:]
    shape, strides = tuple(weight.shape), weight.stride()
    first, within = divmod(int(weight.storage_offset()), rows * cols)
    layout = shape[-2:], strides[-2:]
    is_turned = layout == ((cols, rows), (1, cols))
    is_uneven = len(shape) == 3 and (len(packing.shape) == 2 or strides[0] != rows * cols)
    if within or is_uneven or not (is_turned or layout == ((rows, cols), (cols, 1))):
        packing.stop_waiting("its first product took only a part of a matrix")
        return None
    form = packing.form_for(transposed != is_turned, dtype)
    if form is None or len(form.shape) == 2:
        return None if form is None else form.tensor
    return form.tensor[first] if len(shape) == 2 else form.tensor[first : first + shape[0]]


def _fits(x: Any, weight: Any, bias: Any = None) -> bool:
    """Tell whether the engine can give ``x @ weight + bias``, apart from a stack's length."""
    if not isinstance(weight, Weight) or not weight.is_cpu or weight.dtype not in DTYPES:
        return False
    kinds = (type(weight.inner_tensor),) if weight.is_traced else PLAIN_TYPES
    return (
        all(
            type(each) in kinds
            and each.is_cpu
            and each.layout is torch.strided
            and not each.is_nested
            and each.dtype is weight.dtype
            for each in ([x] if bias is None else [x, bias])
        )
        and x.shape[-1:] == weight.shape[-2:-1]
        and (bias is None or bias.shape == weight.shape[-1:])
    )


@implements(aten.addmm.default)
def _addmm(bias: Any, x: Any, weight: Any, *, beta: Any = 1, alpha: Any = 1) -> Any:
    if beta != 1 or alpha != 1:
        return UNUSUAL
    if not _fits(x, weight, bias) or not x.ndim == weight.ndim == 2:
        return UNREADABLE
    packed = packed_matrices(weight, weight.dtype)
    if packed is not None:
        return packed_linear(x, packed, weight.shape[1], bias)
    # The gradient of a layer's input multiplies by a quantised weight the other way round.
    if bias is None and weight.is_rounded:
        turned = packed_matrices(weight, weight.dtype, transposed=True)
        if turned is not None:
            return transposed_linear(x, turned, weight.shape[1])
    return linear(x, weight.plain().t(), bias)


implements(aten.mm.default)(partial(_addmm, None))


@implements(_private.addmm_activation)
def _addmm_activation(*operands: Any, use_gelu: bool = False, **factors: Any) -> Any:
    result = _addmm(*operands, **factors)
    return result if isinstance(result, str) else (gelu if use_gelu else relu)(result)


@implements(aten.bmm.default)
def _bmm(x: Any, stack: Any) -> Any:
    if not _fits(x, stack) or not x.ndim == stack.ndim == 3 or not 0 < len(x) == len(stack):
        return UNREADABLE
    count, rows, _ = x.shape
    if stack.stride(0) == 0:  # One matrix, which `matmul` has expanded.
        result = _addmm(None, x.flatten(0, 1), stack[0])
    else:
        ends = rows * torch.arange(1, count + 1, dtype=torch.int32, device="cpu")
        result = _grouped_mm(x.flatten(0, 1), stack, ends)
    return result.view(count, rows, stack.shape[2])


def _grouped_mm(
    x: Any, stack: Any, offs: Any = None, bias: Any = None, out_dtype: Any = None
) -> Any:
    """Multiply each run of rows by its own matrix, as a mixture of experts does."""
    if not _fits(x, stack) or (x.ndim, stack.ndim) != (2, 3):
        return UNREADABLE
    if offs is None or bias is not None or out_dtype not in (None, x.dtype):
        return UNUSUAL
    if offs.dtype is not torch.int32 or offs.shape != stack.shape[:1]:
        return UNUSUAL
    packed = packed_matrices(stack, stack.dtype)
    return grouped_linear(x, stack.plain().mT if packed is None else packed, stack.shape[2], offs)


if _private.grouped_mm is not None:
    implements(_private.grouped_mm.default)(_grouped_mm)


@implements(aten.embedding.default)
def _embedding(table: Any, indices: Any, *_: Any, **__: Any) -> Any:
    """Look up rows of a table that is packed for the layer that it is tied to."""
    form = table.form if isinstance(table, Weight) else None
    is_whole = form is not None and table.shape == form.shape and table.is_contiguous()
    if (
        form is None
        or form.holds_integers
        or not is_whole
        or not form.transposed
        or table.ndim != 2
    ):
        return NotImplemented
    # This checks the indices as PyTorch does, and costs no memory.
    row_numbers = torch.arange(len(table), device="cpu")[:, None]
    return form.rows(aten.embedding(row_numbers, indices)[..., 0]).contiguous()


@implements(aten.addbmm.default, aten.addmv.default, aten.baddbmm.default, aten.mv.default)
def _other_product(*_: Any, **__: Any) -> str:
    return "not an operator that sfc_blas takes"
