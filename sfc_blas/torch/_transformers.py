"""The plain case of Transformers' "sdpa" attention, by the contract of their registry.

Calling their own function would need a function mode around it, which slows short inputs. It also
copies grouped keys for each head if there is a mask.
"""

from typing import Any

import torch
from torch import Tensor, nn

from ._attention import try_attention

# Models pass these on to every attention, and "sdpa" has no use for them.
_IGNORED = {"cache_position", "position_ids", "return_dict", "sliding_window", "use_cache"}


def plain_attention(
    module: nn.Module,
    query: Tensor,
    key: Tensor,
    value: Tensor,
    attention_mask: Tensor | None,
    *rest: Any,
    dropout: float = 0.0,
    scaling: float | None = None,
    is_causal: bool | None = None,
    position_bias: Tensor | None = None,
    **others: Any,
) -> tuple[Tensor, None] | str | None:
    """Return what "sdpa" does, or why the engine declines.

    Return None if any other argument is in use, since it might change the result.
    """
    for name, given in others.items():
        if given is not None and given is not False and name not in _IGNORED:
            return None
    if rest or (attention_mask is not None and attention_mask.shape[-1] != key.shape[2]):
        return None
    if is_causal is None:
        is_causal = getattr(module, "is_causal", True)
    is_causal = bool(is_causal and attention_mask is None and query.shape[2] > 1)
    if position_bias is not None:
        if position_bias.dtype is not key.dtype:
            return None
        if is_causal:
            scores = query.shape[2], key.shape[2]
            attention_mask, is_causal = query.new_ones(scores, dtype=torch.bool).tril_(), False
        attention_mask = _masked(position_bias, attention_mask).contiguous()
    has_groups = getattr(module, "num_key_value_groups", 1) > 1
    operands = query, key, value, attention_mask
    result = try_attention(operands, dropout, is_causal, scaling, has_groups)
    return result if isinstance(result, str) else (result.transpose(1, 2).contiguous(), None)


def _masked(bias: Tensor, mask: Tensor | None) -> Tensor:
    if mask is None:
        return bias
    if mask.dtype is torch.bool:
        return bias.where(mask, torch.finfo(bias.dtype).min)
    return bias + mask
