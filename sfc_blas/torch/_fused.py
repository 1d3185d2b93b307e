"""PyTorch's fused operators for attention and encoder layers, in terms of `linear`.

`nn.MultiheadAttention` and `nn.TransformerEncoderLayer` call these in inference. Their own code
would need plain weights.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import gelu, layer_norm, relu, scaled_dot_product_attention

from . import _private
from ._attention import WEIGHTS_WANTED, attend, hand_back
from ._dispatch import implements
from ._shortcuts import linear
from ._tensor import AttendingWeight

_KEY_PADDING = 1  # The type of a mask with one entry for each token of each sequence.


def _attend(
    projected: Tensor, weight: Tensor, heads: int, hidden: Tensor | None, need_weights: bool
) -> tuple[Tensor, Tensor | None]:
    """Take the queries, keys and values that `weight` gave, as (batch, tokens, 3 * width)."""
    query, key, value = projected.unflatten(-1, (3, heads, -1)).permute(2, 0, 3, 1, 4)  # type: ignore[no-untyped-call]
    operands = query, key, value
    is_ours, weights = isinstance(weight, AttendingWeight), None
    if need_weights and is_ours:
        result, weights = hand_back(WEIGHTS_WANTED, _with_weights, (*operands, hidden), {})
    elif is_ours:
        result = attend(*operands, None if hidden is None else ~hidden)
        if hidden is not None:  # Unlike PyTorch's function, these operators give NaN for no keys.
            result = result.masked_fill_(hidden.all(-1, keepdim=True), torch.nan)
    elif hidden is None and not need_weights:
        result = scaled_dot_product_attention(*operands)
    else:
        result, weights = _with_weights(*operands, hidden)
    return result.transpose(1, 2).flatten(2), weights


def _with_weights(
    query: Tensor, key: Tensor, value: Tensor, hidden: Tensor | None
) -> tuple[Tensor, Tensor]:
    scores = query * query.shape[-1] ** -0.5 @ key.mT
    weights = (scores if hidden is None else scores.masked_fill(hidden, -torch.inf)).softmax(-1)
    return weights @ value, weights


def _hidden_keys(mask: Tensor | None, mask_type: int | None) -> Tensor | None:
    if mask is None:
        return None
    return mask.bool()[:, None, None] if mask_type == _KEY_PADDING else mask.bool()


@implements(_private.fused_attention)
def _attention(
    query: Tensor,
    key: Tensor,
    value: Tensor,
    _width: int,
    heads: int,
    qkv_weight: Tensor,
    qkv_bias: Tensor,
    out_weight: Tensor,
    out_bias: Tensor,
    mask: Tensor | None = None,
    need_weights: bool = True,
    average_attn_weights: bool = True,
    mask_type: int | None = None,
) -> Any:
    if query is not key or key is not value or query.is_nested or query.numel() == 0:
        return "attention other than of a dense sequence to itself"
    projected, hidden = linear(query, qkv_weight, qkv_bias), _hidden_keys(mask, mask_type)
    attended, weights = _attend(projected, qkv_weight, heads, hidden, need_weights)
    if weights is not None and average_attn_weights:
        weights = weights.mean(1)
    return linear(attended, out_weight, out_bias), weights if need_weights else None


@implements(_private.fused_encoder_layer)
def _encoder_layer(
    source: Tensor,
    width: int,
    heads: int,
    qkv_weight: Tensor,
    qkv_bias: Tensor,
    out_weight: Tensor,
    out_bias: Tensor,
    use_gelu: bool,
    norm_first: bool,
    eps: float,
    norm_weight_1: Tensor,
    norm_bias_1: Tensor,
    norm_weight_2: Tensor,
    norm_bias_2: Tensor,
    ffn_weight_1: Tensor,
    ffn_bias_1: Tensor,
    ffn_weight_2: Tensor,
    ffn_bias_2: Tensor,
    mask: Tensor | None = None,
    mask_type: int | None = None,
) -> Any:
    if source.numel() == 0 or (source.is_nested and mask is not None):
        return "an empty input, or a nested one with a mask"
    # Sequences of unequal lengths share each product, as one long sequence.
    lengths = [len(each) for each in source.unbind()] if source.is_nested else None
    x = source if lengths is None else torch.cat(source.unbind())[None]

    def self_attention(x: Tensor) -> Tensor:
        projected, hidden = linear(x, qkv_weight, qkv_bias), _hidden_keys(mask, mask_type)
        sequences = [projected] if lengths is None else projected.split(lengths, 1)  # type: ignore[no-untyped-call]
        each = [_attend(one, qkv_weight, heads, hidden, False)[0] for one in sequences]
        return linear(each[0] if lengths is None else torch.cat(each, 1), out_weight, out_bias)

    def feed_forward(x: Tensor) -> Tensor:
        hidden = linear(x, ffn_weight_1, ffn_bias_1)
        return linear(gelu(hidden) if use_gelu else relu(hidden, True), ffn_weight_2, ffn_bias_2)

    for block, scale, shift in (
        (self_attention, norm_weight_1, norm_bias_1),
        (feed_forward, norm_weight_2, norm_bias_2),
    ):
        if norm_first:
            x = x + block(layer_norm(x, [width], scale, shift, eps))
        else:
            x = layer_norm(x + block(x), [width], scale, shift, eps)
    return x if lengths is None else torch.nested.as_nested_tensor(list(x[0].split(lengths)))  # type: ignore[no-untyped-call]
