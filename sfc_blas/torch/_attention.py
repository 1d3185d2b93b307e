"""Scaled dot-product attention on the engine: as PyTorch's function, and as an operator."""

from math import prod
from typing import Any

import torch
from torch import Tensor, is_grad_enabled
from torch.compiler import is_dynamo_compiling
from torch.nn.functional import scaled_dot_product_attention as stock_attention
from torch.overrides import has_torch_function_unary

from .. import _core
from . import _private
from ._product import PLAIN_TYPES, READER, define

WEIGHTS_WANTED = "the attention weights are wanted"

_NUMBERS = float, int
# From this version on, a result with three axes or one head of keys has the query's layout too.
_FUSES_MORE = torch.__version__ >= "2.14"
_attend = _core.TensorAttention(READER, torch.bool, torch.empty_like, _FUSES_MORE).attend
is_exporting = getattr(torch.compiler, "is_exporting", lambda: False)  # 2.6 has none.
# These two function modes do not care which attention runs. The first sets a default device.
_INDIFFERENT_MODES = {"DeviceContext", "AttentionOnEngine"}


def scaled_dot_product_attention(
    query: Tensor,
    key: Tensor,
    value: Tensor,
    attn_mask: Tensor | None = None,
    dropout_p: float = 0.0,
    is_causal: bool = False,
    *,
    scale: float | None = None,
    enable_gqa: bool = False,
) -> Tensor:
    """Return ``softmax(scale * query @ key.mT + attn_mask) @ value``, computed by sfc_blas.

    It takes the arguments of `torch.nn.functional.scaled_dot_product_attention`, and raises its
    errors. The scores are never held whole, so memory is linear in the length.

    Parameters
    ----------
    query, key, value : torch.Tensor
        Of shape ``(..., heads, tokens, width)``, in float32, bfloat16 or float16, with any strides.
    attn_mask : torch.Tensor, optional
        It broadcasts to the scores. False hides a key, and a float is added.
    dropout_p : float, default 0
    is_causal : bool, default False
        Whether query ``i`` sees only the keys up to ``i``.
    scale : float, optional
        By default, ``width ** -0.5``.
    enable_gqa : bool, default False
        Whether each head of `key` and `value` may serve several heads of `query`.

    Returns
    -------
    torch.Tensor

    Notes
    -----
    PyTorch computes a call with a gradient or dropout, or with tensors that the engine cannot read.
    That counts as a fallback, and `sfc_blas.record` gives the reason.

    Examples
    --------
    >>> q, k, v = torch.randn(3, 1, 8, 1024, 64)
    >>> scaled_dot_product_attention(q, k, v, is_causal=True).shape
    torch.Size([1, 8, 1024, 64])
    """
    operands = query, key, value, attn_mask
    result = try_attention(operands, dropout_p, is_causal, scale, enable_gqa)
    if not isinstance(result, str):
        return result
    options = {"dropout_p": dropout_p, "is_causal": is_causal, "scale": scale}
    return hand_back(result, stock_attention, operands, options | {"enable_gqa": enable_gqa})  # type: ignore[no-any-return]


def try_attention(
    operands: tuple[Any, ...], dropout_p: Any, is_causal: Any, scale: Any, enable_gqa: Any
) -> Tensor | str:
    """Return the engine's result for a query, key, value and mask, or why it has none."""
    if reason := _obstacle(operands, dropout_p, is_causal, scale, enable_gqa):
        return reason
    ready = _autocast(operands) if _private.is_autocast_on() else operands
    run: Any = _operator if is_dynamo_compiling() else _attend
    return run(*ready, is_causal, scale, enable_gqa)  # type: ignore[no-any-return]


def attend(query: Tensor, key: Tensor, value: Tensor, mask: Tensor | None) -> Tensor:
    """The same below autograd, where the tensors may stand for those of a graph."""
    run = _run if type(query) is Tensor else _operator
    return run(query, key, value, mask, False, None, False)


def hand_back(reason: str, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call PyTorch's attention, and count that unless a graph is being traced."""
    if is_dynamo_compiling() or _private.is_compiler_at_work():
        return function(*args, **kwargs)
    return _core.hand_back("attention", reason, function, args, kwargs)


def _obstacle(
    operands: tuple[Any, ...], dropout_p: Any, is_causal: Any, scale: Any, enable_gqa: Any
) -> str:
    """Return why PyTorch must take a call, whatever the shapes are, or else an empty string."""
    if not (
        isinstance(dropout_p, _NUMBERS)
        and isinstance(is_causal, bool)
        and isinstance(enable_gqa, bool)
        and (scale is None or isinstance(scale, _NUMBERS))
    ):
        return "unusual arguments"
    if dropout_p != 0:
        return "dropout"
    if is_grad_enabled():
        for each in operands:
            if getattr(each, "requires_grad", False):
                return "a gradient is needed"
    if is_dynamo_compiling():
        tensors = operands[:3] if operands[3] is None else operands
        is_dense = all(
            type(each) in PLAIN_TYPES and each.device.type == "cpu" and not each.is_nested
            for each in tensors
        )
        is_ours = is_dense and not is_exporting() and not _private.is_transformed()
        return "" if is_ours else "not for this graph"
    if _private.is_observed() or (has_torch_function_unary(operands[0]) and _has_other_modes()):
        return "a mode, a transform or a trace must see it"
    return ""


def _has_other_modes() -> bool:
    return any(type(mode).__name__ not in _INDIFFERENT_MODES for mode in _private.function_modes())


def _autocast(operands: tuple[Any, ...]) -> Any:
    if not torch.is_autocast_enabled("cpu"):
        return operands
    dtype = torch.get_autocast_dtype("cpu")
    return tuple(
        x.to(dtype)
        if isinstance(x, Tensor) and x.is_floating_point() and x.dtype is not torch.float64
        else x
        for x in operands
    )


def _run(*arguments: Any) -> Tensor:
    result = _attend(*arguments)
    if not isinstance(result, str):
        return result
    # The graph expects the layout that the engine would have given, which PyTorch's may not have.
    theirs: Tensor = hand_back(result, _stock, arguments, {})
    if _has_layout_of_query(*arguments):
        laid_out = torch.empty_like(arguments[0])
        return theirs if theirs.stride() == laid_out.stride() else laid_out.copy_(theirs)
    return theirs.contiguous()


def _stock(*arguments: Any) -> Tensor:
    *operands, is_causal, scale, enable_gqa = arguments
    return stock_attention(*operands, is_causal=is_causal, scale=scale, enable_gqa=enable_gqa)  # type: ignore[misc]


def _has_layout_of_query(
    query: Tensor, key: Tensor, value: Tensor, mask: Any, *options: Any
) -> bool:
    """The rule of python/tensor_attention.cpp, for a graph's tensors, which have no values."""
    if query.ndim == 4:
        ranks_fit = mask is None or mask.ndim != 3
    else:
        ranks_fit = query.ndim == 3 and _FUSES_MORE
    has_groups = options[-1]
    return ranks_fit and all(
        x.ndim == query.ndim
        and (x.shape[:-3], x.shape[-1], x.stride(-1)) == (query.shape[:-3], query.shape[-1], 1)
        and (has_groups or x.shape[-3] == query.shape[-3] or (_FUSES_MORE and x.shape[-3] == 1))
        for x in (query, key, value)
    )


def _empty_result(*arguments: Any) -> Tensor:
    result = _stock(*arguments)  # which raises PyTorch's errors
    if _has_layout_of_query(*arguments):
        return torch.empty_like(arguments[0])
    return result.new_empty(result.shape)


def _flops(query_shape: Any, key_shape: Any, value_shape: Any, *_: Any, **__: Any) -> int:
    return int(2 * prod(query_shape[:-1]) * key_shape[-2] * (key_shape[-1] + value_shape[-1]))


_operator = define(
    "attention",
    "Tensor query, Tensor key, Tensor value, Tensor? mask, bool is_causal, float? scale,"
    " bool enable_gqa",
    _run,
    _empty_result,
    _flops,
)
