"""`nn.TransformerEncoder` gives zeros at padded positions, but only on its fused path.

Weights that answer for themselves keep it off that path, so a hook gives the same result.
"""

from typing import Any

import torch
from torch import Tensor, nn


def keep_padding_zero(encoder: nn.TransformerEncoder) -> None:
    remove_hook(encoder)
    encoder.register_forward_hook(clear_padding, prepend=True, with_kwargs=True)


def remove_hook(module: nn.Module) -> None:
    for key in [key for key, hook in module._forward_hooks.items() if hook is clear_padding]:
        del module._forward_hooks[key], module._forward_hooks_with_kwargs[key]


def clear_padding(
    encoder: Any, args: tuple[Any, ...], kwargs: dict[str, Any], output: Tensor
) -> Tensor:
    """Do so where the fused path would have run. Saved models name this function."""
    given = dict(zip(("src", "mask", "src_key_padding_mask"), args, strict=False)) | kwargs
    source, padding, first = given.get("src"), given.get("src_key_padding_mask"), encoder.layers[0]
    if padding is None or source is None or given.get("mask") is not None:
        return output
    if first.training or source.ndim != 3 or source.is_nested or torch.compiler.is_compiling():
        return output
    if not (
        getattr(encoder, "use_nested_tensor", False) and torch.backends.mha.get_fastpath_enabled()
    ):
        return output
    if torch.is_grad_enabled() and any(x.requires_grad for x in (source, *first.parameters())):
        return output
    is_padded = padding.bool()
    if getattr(encoder, "mask_check", True) and (is_padded[:, :-1] & ~is_padded[:, 1:]).any():
        return output
    zeros = output.new_zeros(1, 1, output.shape[-1])
    return torch.where(
        is_padded[..., None], zeros if encoder.norm is None else encoder.norm(zeros), output
    )
