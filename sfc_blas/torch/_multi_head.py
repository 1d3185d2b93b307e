"""What `nn.MultiheadAttention` calls off its fused path, with the attention on the engine.

A function mode sees that call as a whole, and not the attention within it.
"""

from typing import Any

import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling
from torch.nn import functional

from . import _shortcuts
from ._attention import WEIGHTS_WANTED, scaled_dot_product_attention

_UNUSUAL = "unusual arguments, or shapes that do not fit"


def multi_head_attention(
    query: Tensor,
    key: Tensor,
    value: Tensor,
    embed_dim_to_check: int,
    num_heads: int,
    in_proj_weight: Any,
    in_proj_bias: Tensor | None,
    bias_k: Tensor | None,
    bias_v: Tensor | None,
    add_zero_attn: bool,
    dropout_p: float,
    out_proj_weight: Tensor,
    out_proj_bias: Tensor | None,
    training: bool = True,
    key_padding_mask: Tensor | None = None,
    need_weights: bool = True,
    attn_mask: Tensor | None = None,
    use_separate_proj_weight: bool = False,
    q_proj_weight: Any = None,
    k_proj_weight: Any = None,
    v_proj_weight: Any = None,
    static_k: Tensor | None = None,
    static_v: Tensor | None = None,
    average_attn_weights: bool = True,
    is_causal: bool = False,
) -> tuple[Tensor, None] | str:
    """Return what `multi_head_attention_forward` does, or else why PyTorch must take the call."""
    inputs = query, key, value
    separate = q_proj_weight, k_proj_weight, v_proj_weight
    matrices = separate if use_separate_proj_weight else (in_proj_weight,)
    if need_weights:
        return WEIGHTS_WANTED
    if training and dropout_p != 0:
        return "dropout"
    extras = bias_k, bias_v, static_k, static_v
    if add_zero_attn or any(x is not None for x in extras) or any(x is None for x in matrices):
        return _UNUSUAL
    if torch.is_grad_enabled() and any(x.requires_grad for x in (*inputs, *matrices)):
        return "a gradient is needed"
    widths = [x.shape[-1] for x in (separate if use_separate_proj_weight else matrices * 3)]
    if not _inputs_fit(inputs, widths, embed_dim_to_check, num_heads):
        return _UNUSUAL
    batch, queries, keys = query.shape[1:-1], len(query), len(key)
    if not (
        _mask_fits(key_padding_mask, query, [(*batch, keys)])
        and _mask_fits(
            attn_mask, query, [(queries, keys), (batch.numel() * num_heads, queries, keys)]
        )
        and (attn_mask is not None or not is_causal)
    ):
        return _UNUSUAL

    # `is_causal` is a hint about the mask, which PyTorch trusts if there is no other.
    is_causal = is_causal and key_padding_mask is None
    mask = None if is_causal else attn_mask
    if mask is not None and mask.ndim == 3:
        mask = mask.unflatten(0, (*batch, num_heads))  # type: ignore[no-untyped-call]
    if key_padding_mask is not None:
        padding = key_padding_mask[..., None, None, :]
        mask = padding if mask is None else mask + padding
    linear: Any = functional.linear if is_dynamo_compiling() else _shortcuts.linear
    if query is key and key is value and not use_separate_proj_weight:
        projections = linear(query, in_proj_weight, in_proj_bias).chunk(3, -1)
    else:
        weights = separate if use_separate_proj_weight else in_proj_weight.chunk(3)
        biases = (None,) * 3 if in_proj_bias is None else in_proj_bias.chunk(3)
        projections = tuple(
            linear(x, w, b) for x, w, b in zip(inputs, weights, biases, strict=True)
        )
    q, k, v = (x.unflatten(-1, (num_heads, -1)).movedim(0, -2) for x in projections)
    attended = scaled_dot_product_attention(q, k, v, mask, is_causal=is_causal)
    return linear(attended.movedim(-2, 0).flatten(-2), out_proj_weight, out_proj_bias), None


def _inputs_fit(inputs: tuple[Tensor, ...], widths: list[int], width: int, heads: int) -> bool:
    """Each is (tokens, batch, width), or lacks the batch."""
    query, key, value = inputs
    return (
        all(type(x) is Tensor and not x.is_nested and x.numel() > 0 for x in inputs)
        and query.ndim in (2, 3)
        and query.ndim == key.ndim == value.ndim
        and [x.shape[-1] for x in inputs] == widths
        and query.shape[1:] == (*key.shape[1:-1], width)
        and key.shape[:-1] == value.shape[:-1]
        and width % heads == 0
    )


def _mask_fits(mask: Tensor | None, query: Tensor, shapes: list[tuple[int, ...]]) -> bool:
    """The module has already turned booleans into floats."""
    return mask is None or (mask.dtype is query.dtype and any(mask.shape == x for x in shapes))
