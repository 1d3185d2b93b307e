"""Sending one model's calls of PyTorch's attention to the engine.

A function mode does that. It costs about a microsecond for each call of PyTorch that it sees, so it
is on only within the modules that call attention: each gets a `forward` of its own, which enters
the mode. Hooks could do the same, but Ctrl-C would skip the one that leaves it. Transformers'
models go through their registry instead, and need the mode only around an unusual attention.

Python pickles a bound method as the lookup of its name, which finds the class's own `forward`
again. So a saved model does not name us, while a deep copy keeps the redirection.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from types import MethodType
from typing import Any

import torch
from torch import Tensor, nn
from torch.compiler import is_dynamo_compiling
from torch.nn.functional import multi_head_attention_forward
from torch.nn.functional import scaled_dot_product_attention as stock_attention
from torch.overrides import TorchFunctionMode

from . import _private
from ._attention import hand_back, is_exporting, scaled_dot_product_attention
from ._callers import REGISTRY, ways_to_attention
from ._multi_head import multi_head_attention
from ._survey import FUSED
from ._tensor import Weight
from ._transformers import plain_attention

# From here on, our attention repays taking a narrow layer off PyTorch's fused path. Zen 4.
_TOKENS_TO_LEAVE_FUSED_PATH = 256


class AttentionOnEngine(TorchFunctionMode):
    def __torch_function__(
        self, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if function is stock_attention:
            return scaled_dot_product_attention(*args, **kwargs)
        if function is multi_head_attention_forward:
            result = multi_head_attention(*args, **kwargs)
            if isinstance(result, str):
                return hand_back(result, function, tuple(args), kwargs)
            return result
        return function(*args, **kwargs)


def redirect_attention(model: nn.Module) -> None:
    for module in model.modules():
        # Any mode takes an encoder off its fused path, which alone gives zeros for the padding.
        if (isinstance(module, FUSED) or ways_to_attention(module)) and not any(
            isinstance(each, nn.TransformerEncoder) for each in module.modules()
        ):
            redirect(module)


def redirect(module: nn.Module) -> None:
    """Leave alone a module to which another library has given a `forward` of its own."""
    stock = type(module).forward
    if vars(module).get("forward") in (None, MethodType(stock, module)):
        by_registry = ways_to_attention(module) == REGISTRY and _join_registry()
        vars(module)["forward"] = MethodType(_redirected(stock, by_registry), module)


def undo_redirection(model: nn.Module) -> None:
    for module in filter(is_redirected, model.modules()):
        del vars(module)["forward"]


def is_redirected(module: nn.Module) -> bool:
    own = getattr(module, "forward", None)
    return isinstance(own, MethodType) and _is_ours(own)


def _is_ours(function: Any) -> bool:
    return getattr(function, "__globals__", None) is globals()


def _redirected(stock: Callable[..., Any], by_registry: bool) -> Callable[..., Any]:
    @wraps(stock, updated=())  # Transformers and the compiler read its signature.
    def forward(self: nn.Module, *args: Any, **kwargs: Any) -> Any:
        # The mode costs a compiled graph nothing. An exported one must not have our operator.
        needs_no_mode = is_exporting() if is_dynamo_compiling() else by_registry
        if needs_no_mode or (isinstance(self, FUSED) and _keeps_fused_path(self, args, kwargs)):
            return type(self).forward(self, *args, **kwargs)
        with AttentionOnEngine():
            return type(self).forward(self, *args, **kwargs)

    forward.__name__ = "forward"
    return forward


def _join_registry() -> bool:
    """Stand in front of Transformers' "sdpa", if it has a registry, and tell whether it has.

    A name of our own would get into configurations, and models compare theirs with "sdpa".
    """
    registry = getattr(sys.modules.get("transformers"), "AttentionInterface", None)
    stock = None if registry is None else registry().get("sdpa")
    if registry is None or stock is None or _is_ours(stock):
        return stock is not None

    is_their_own = getattr(stock, "__module__", "").startswith("transformers.")

    @wraps(stock)
    def sdpa(module: nn.Module, *args: Any, **kwargs: Any) -> Any:
        if is_dynamo_compiling() or not is_redirected(module):
            return stock(module, *args, **kwargs)
        result = plain_attention(module, *args, **kwargs) if is_their_own else None
        if isinstance(result, str):  # Their function knows how each device is best called.
            return hand_back(result, partial(stock, module), args, kwargs)
        if result is not None:
            return result
        with AttentionOnEngine():
            return stock(module, *args, **kwargs)

    registry.register("sdpa", sdpa)
    return True


def _keeps_fused_path(layer: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """Tell whether a call should stay outside the mode, so that PyTorch may take its fused path.

    That path has rules of its own for masks. If the weights are ours, it has our attention too.
    """
    tensors = [each for each in (*args, *kwargs.values()) if isinstance(each, Tensor)]
    if not tensors or tensors[0].is_nested:
        return True
    x = tensors[0]
    others = [each for each in tensors if each is not x]
    attention = getattr(layer, "self_attn", layer)
    is_wide = isinstance(getattr(attention, "in_proj_weight", None), Weight)
    is_short = x.ndim == 3 and x.shape[1] < _TOKENS_TO_LEAVE_FUSED_PATH
    if layer is not attention:  # Off that path, an encoder layer calls its attention module.
        return is_wide or is_short or bool(others)
    can_fuse = (
        layer.batch_first
        and x.ndim == 3
        and not (layer.training or _private.is_autocast_on())
        and all(each.dtype is torch.bool for each in others)
    )
    wants_weights = args[4] if len(args) > 4 else kwargs.get("need_weights", True)
    return bool(can_fuse and (others or wants_weights or (is_short and not is_wide)))
