"""Sending one model's calls of PyTorch's attention to the engine.

A function mode does that. It slows each call of PyTorch that it sees, so it is on only within the
modules that call attention: each gets a `forward` of its own, which enters the mode. Hooks could do
the same, but Ctrl-C would skip the one that leaves it. Transformers' models go through their
registry instead, and need the mode only around an unusual attention.

Python pickles a bound method as the lookup of its name, which finds the class's own `forward`
again. So a saved model does not name us, while a deep copy keeps the redirection.
"""

import inspect
import sys
from collections.abc import Callable
from functools import partial, wraps
from types import MethodType
from typing import Any

from torch import nn
from torch.compiler import is_dynamo_compiling

from . import _mode
from ._attention import hand_back
from ._callers import REGISTRY, ways_to_attention
from ._mode import TOO_SHORT, AttentionOnEngine, is_being_exported, is_short
from ._survey import FUSED
from ._transformers import plain_attention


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
        vars(module)["forward"] = MethodType(_redirected(stock, _rule_for(module)), module)


def undo_redirection(model: nn.Module) -> None:
    for module in filter(is_redirected, model.modules()):
        del vars(module)["forward"]


def is_redirected(module: nn.Module) -> bool:
    own = getattr(module, "forward", None)
    return isinstance(own, MethodType) and _is_ours(own)


def _is_ours(function: Any) -> bool:
    return getattr(function, "__globals__", None) is globals()


def _redirected(stock: Callable[..., Any], needs_mode: Callable[..., bool]) -> Callable[..., Any]:
    @wraps(stock, updated=())  # Transformers and the compiler read its signature.
    def forward(self: nn.Module, *args: Any, **kwargs: Any) -> Any:
        if is_being_exported() or not needs_mode(self, args, kwargs):
            return type(self).forward(self, *args, **kwargs)
        with AttentionOnEngine():
            return type(self).forward(self, *args, **kwargs)

    forward.__name__ = "forward"
    return forward


def _rule_for(module: nn.Module) -> Callable[..., bool]:
    if isinstance(module, nn.MultiheadAttention):
        return _mode.multi_head_needs_mode
    if isinstance(module, nn.TransformerEncoderLayer):
        return _mode.encoder_layer_needs_mode
    if ways_to_attention(module) == REGISTRY and _join_registry():
        return _mode.registry_needs_mode
    return _mode.function_needs_mode


def _join_registry() -> bool:
    """Stand in front of Transformers' "sdpa", if it has a registry, and tell whether it has.

    A name of our own would get into configurations, and models compare theirs with "sdpa".
    """
    registry = getattr(sys.modules.get("transformers"), "AttentionInterface", None)
    stock = None if registry is None else registry().get("sdpa")
    if registry is None or stock is None or _is_ours(stock):
        return stock is not None

    # `plain_attention` follows the versions that take a position bias. Some earlier ones decide
    # differently whether a call is causal.
    is_their_own = getattr(stock, "__module__", "").startswith("transformers.")
    is_known = is_their_own and "position_bias" in inspect.signature(stock).parameters

    @wraps(stock)
    def sdpa(module: nn.Module, *args: Any, **kwargs: Any) -> Any:
        if is_dynamo_compiling() or not is_redirected(module) or is_being_exported():
            return stock(module, *args, **kwargs)
        result = plain_attention(module, *args, **kwargs) if is_known else None
        if result is None and len(args) > 1 and is_short(args[0].size(-2), args[1]):
            result = TOO_SHORT
        if isinstance(result, str):  # Their function knows how each device is best called.
            return hand_back(result, partial(stock, module), args, kwargs)
        if result is not None:
            return result
        with AttentionOnEngine():
            return stock(module, *args, **kwargs)

    registry.register("sdpa", sdpa)
    return True
