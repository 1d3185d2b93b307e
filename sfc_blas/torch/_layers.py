"""Making a model's products run on the engine, and undoing that."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor, is_grad_enabled, nn
from torch._C import _get_tracing_state, _is_any_autocast_enabled
from torch.compiler import is_dynamo_compiling
from torch.nn.functional import linear

from .. import _core
from ._encoder import keep_padding_zero, remove_hook
from ._linear import TOO_SMALL, is_too_small, product
from ._product import DTYPES
from ._weights import PackedWeight, Weight, adopt, operand, release, unpacked

Model = TypeVar("Model", bound=nn.Module)

# Their parameters are no operands of the products that we take.
_WITHOUT_PRODUCTS = (
    nn.Bilinear, nn.Embedding, nn.EmbeddingBag, nn.LayerNorm, nn.RNNBase, nn.RNNCellBase,
    nn.modules.conv._ConvNd,
)  # fmt: skip
# Smaller weights repay neither answering for themselves nor leaving a fused path of PyTorch.
_LEAST_ELEMENTS = 128 * 128
_FUSED = nn.MultiheadAttention, nn.TransformerEncoderLayer
_LEAST_WIDTH_TO_UNFUSE = 256


def accelerate(model: Model, /) -> Model:
    """Make the products with a model's weights run on sfc_blas, in place.

    This reaches `torch.nn.Linear`, and any other module that multiplies by a parameter of its own
    with ``linear``, ``addmm``, ``mm``, ``matmul``, ``bmm`` or ``grouped_mm``. Modules and
    parameters stay the same objects. Each weight is packed, and its plain memory freed, unless
    something else refers to that memory.

    Parameters
    ----------
    model : torch.nn.Module

    Returns
    -------
    torch.nn.Module
        `model` itself.

    Notes
    -----
    Whatever needs the values of a packed weight, such as ``state_dict`` or a gradient, unpacks it.
    Its products then run on the engine from the plain weight, until `accelerate` is called again.

    Examples
    --------
    >>> model = accelerate(torch.nn.Sequential(torch.nn.Linear(512, 512), torch.nn.ReLU()))
    >>> with torch.no_grad():
    ...     y = model(torch.ones(8, 512))
    """
    _require_module(model, "accelerate")
    users: dict[nn.Parameter, list[nn.Module]] = defaultdict(list)
    for module in _worthwhile(model):
        if type(module) is nn.Linear:
            module.__class__ = Linear
        if isinstance(module, nn.TransformerEncoder):
            keep_padding_zero(module)
        if not isinstance(module, _WITHOUT_PRODUCTS):
            for parameter in filter(_is_matrices, module.parameters(recurse=False)):
                users[parameter].append(module)
    for parameter, modules in users.items():
        if parameter.shape[-2:].numel() >= _LEAST_ELEMENTS:
            adopt(parameter, is_linear=all(type(module) is Linear for module in modules))
    return model


def restore(model: Model, /) -> Model:
    """Undo `accelerate`, in place, so that the model holds nothing of sfc_blas.

    Parameters
    ----------
    model : torch.nn.Module

    Returns
    -------
    torch.nn.Module
        `model` itself.
    """
    _require_module(model, "restore")
    for module in model.modules():
        if type(module) is Linear:
            module.__class__ = nn.Linear  # type: ignore[assignment]
        remove_hook(module)
    for parameter in model.parameters():
        release(parameter)
    return model


class _PassesForStock(type):
    """Tools such as `quantize_dynamic` look a layer's class up in tables, and must find it."""

    def __eq__(cls, other: object) -> bool:
        return cls is other or (cls is Linear and other is nn.Linear)

    def __hash__(cls) -> int:
        return hash(nn.Linear) if cls.__bases__ == (nn.Linear,) else type.__hash__(cls)


class Linear(nn.Linear, metaclass=_PassesForStock):
    """Goes to the engine by a shorter way than its weight could. Saved models name this class."""

    def forward(self, input: Tensor) -> Tensor:
        try:  # Module's own lookup takes as long as a small product.
            weight: Any = self._parameters["weight"]
            bias = self._parameters["bias"]
        except KeyError:
            weight, bias = self.weight, self.bias
        if type(weight) is PackedWeight:
            result = product(input, operand(weight), bias)
            if type(result) is Tensor:
                return result
            unpacked(weight)
        if (
            (is_grad_enabled() or _is_any_autocast_enabled())
            and type(weight) is nn.Parameter
            and type(input) is Tensor
            and not (is_dynamo_compiling() or _get_tracing_state())
            and is_too_small(input, weight, self.out_features)
        ):
            result = TOO_SMALL
        else:
            result = product(input, weight, bias)
        if type(result) is not str:
            return result  # type: ignore[return-value]
        if type(weight) is Weight or is_dynamo_compiling():
            return linear(input, weight, bias)
        return _core.hand_back("linear", result, linear, (input, weight, bias), {})  # type: ignore[no-any-return]


def _require_module(model: Any, function: str) -> None:
    if not isinstance(model, nn.Module):
        raise TypeError(f"{function} takes a torch.nn.Module, not {type(model).__name__}")


def _worthwhile(model: nn.Module) -> Iterator[nn.Module]:
    left_alone: set[nn.Module] = set()
    for module in model.modules():
        if isinstance(module, _FUSED):
            attention = getattr(module, "self_attn", module)
            if getattr(attention, "embed_dim", _LEAST_WIDTH_TO_UNFUSE) < _LEAST_WIDTH_TO_UNFUSE:
                left_alone.update(module.modules())
        if module not in left_alone:
            yield module


def _is_matrices(parameter: nn.Parameter) -> bool:
    return (
        type(parameter) in (nn.Parameter, Weight, PackedWeight)
        and parameter.ndim in (2, 3)
        and parameter.is_cpu
        and parameter.layout is torch.strided
        and parameter.dtype in DTYPES
    )
