"""The function mode that sends PyTorch's attention to the engine, and when it is worth entering.

While it is on, each call of PyTorch takes about three microseconds longer, or 40 to 100 for a
typical attention module. Short attention does not repay that.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.compiler import is_dynamo_compiling
from torch.nn.functional import multi_head_attention_forward
from torch.nn.functional import scaled_dot_product_attention as stock_attention
from torch.overrides import TorchFunctionMode

from .. import _core
from . import _private
from ._attention import WEIGHTS_WANTED, hand_back, is_exporting, scaled_dot_product_attention
from ._multi_head import multi_head_attention
from ._tensor import Weight

TOO_SHORT = "too short to repay a function mode"
_SPLIT, _UNFLATTEN = Tensor.split, Tensor.unflatten

# Work is counted as the keys' elements times the queries. Reading the keys costs as much as some
# further queries do. Zen 4.
_WORK_TO_REPAY_FLOAT32 = 4 << 20
_WORK_TO_REPAY_16_BITS = 1 << 20
_QUERIES_FOR_READING_KEYS = 10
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
        # Some compilers before PyTorch 2.14's can trace these two only as methods.
        if (function is _UNFLATTEN or function is _SPLIT) and type(args[0]) is Tensor:
            method = args[0].split if function is _SPLIT else args[0].unflatten
            return method(*args[1:], **kwargs)
        return function(*args, **kwargs)


def is_short(queries: int, keys: Tensor) -> bool:
    """Tell whether attention is too short to repay the mode.

    A reproducible call never is, since the batch would then decide which library gives its bits.
    """
    least = _WORK_TO_REPAY_16_BITS if keys.itemsize == 2 else _WORK_TO_REPAY_FLOAT32
    if (queries + _QUERIES_FOR_READING_KEYS) * keys.numel() >= least:
        return False
    options = _core.options.get(None)
    return options is None or not options.reproducible


def is_being_exported() -> bool:
    """Tell whether `torch.export` or `torch.jit.trace` is running the model.

    Their graphs must not hold our operator, and a test of a size would fix that size in them.
    """
    return is_exporting() or (not is_dynamo_compiling() and _private.jit_trace() is not None)


# Each kind of module has a rule that tells whether a call needs the mode. A compiled graph pays
# nothing for the mode, so its length does not matter.


def registry_needs_mode(*_: Any) -> bool:
    """In eager code, our entry in Transformers' registry takes the mode's place."""
    return is_dynamo_compiling()


def function_needs_mode(_module: nn.Module, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """The rule for a module that calls PyTorch's function. Any input may become the keys."""
    if is_dynamo_compiling():
        return True
    queries = 0
    for each in (*args, *kwargs.values()):
        if type(each) is Tensor and each.ndim > 2:
            if each.is_nested:
                return True
            queries = queries or each.size(-2)
            # One token is taken for a step of decoding, whose cache we cannot see.
            if queries == 1 or not is_short(queries, each):
                return True
    if queries == 0:  # No input shows the length.
        return True
    _count_unseen_fallback(TOO_SHORT)
    return False


def multi_head_needs_mode(layer: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """The mode would take the layer off its fused path, which has rules of its own for masks."""
    x, *others = _tensors_among(args, kwargs) or [None]
    if x is None or x.is_nested or x.ndim < 2:
        return False
    others = [each for each in others if each is not x]
    wants_weights = args[4] if len(args) > 4 else kwargs.get("need_weights", True)
    can_fuse = (
        layer.batch_first
        and x.ndim == 3
        and not (layer.training or layer.num_heads % 2 or layer.in_proj_bias is None)
        and torch.backends.mha.get_fastpath_enabled()
        and not _private.is_autocast_on()
        and all(each.dtype is torch.bool for each in others)
    )
    if can_fuse and (others or wants_weights or _is_faster_fused(layer, x)):
        return False
    if is_dynamo_compiling():
        return True
    queries = x.size(-2 if layer.batch_first else 0)
    if wants_weights or all(is_short(queries, each) for each in (x, *others)):
        _count_unseen_fallback(WEIGHTS_WANTED if wants_weights else TOO_SHORT)
        return False
    return True


def encoder_layer_needs_mode(layer: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """The mode only takes the layer off its fused path, so that it calls its attention module.

    Under the compiler, it does not have that effect.
    """
    x, *masks = _tensors_among(args, kwargs) or [None]
    if x is None or masks or x.is_nested or is_dynamo_compiling():
        return False
    attention = layer.self_attn
    can_fuse = getattr(attention, "batch_first", False)
    return can_fuse and not _is_faster_fused(attention, x)


def _tensors_among(args: Sequence[Any], kwargs: dict[str, Any]) -> list[Any]:
    return [each for each in (*args, *kwargs.values()) if isinstance(each, Tensor)]


def _is_faster_fused(attention: nn.Module, x: Tensor) -> bool:
    if isinstance(getattr(attention, "in_proj_weight", None), Weight):
        # Our weights bring our own fused operator, with our attention, but only in eager code.
        return not is_dynamo_compiling()
    return x.ndim == 3 and x.size(1) < _TOKENS_TO_LEAVE_FUSED_PATH


def _count_unseen_fallback(reason: str) -> None:
    """Count attention that stays outside the mode, unless an outer module's mode will see it.

    We do not make that call ourselves, so an empty one stands in for it, and takes no time.
    """
    if AttentionOnEngine not in map(type, _private.function_modes()):
        hand_back(reason, lambda: None, (), {})
