"""Making a model's products run on the engine, and undoing that."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from .._base.memory import return_freed_memory
from .._products.quantized import Quantize, bits_of
from . import _fused, _private  # noqa: F401  (the first adds its operators to the table)
from ._encoder import clear_padding
from ._packing import Packing, can_give_up_memory, give_up_memory, lock, packed_form, rounded_form
from ._product import DTYPES, PLAIN_TYPES, multiply_plain
from ._rounding import bits_by_weight
from ._shortcuts import PackedWeight
from ._tensor import Weight, can_swap

Model = TypeVar("Model", bound=nn.Module)

# The parameters of these modules take no part in the products that we run.
_WITHOUT_PRODUCTS = (
    nn.Bilinear, nn.Conv1d, nn.ConvTranspose1d, nn.Embedding, nn.EmbeddingBag, nn.LayerNorm,
    nn.RNNBase, nn.RNNCellBase,
)  # fmt: skip
_FUSED = nn.MultiheadAttention, nn.TransformerEncoderLayer


def accelerate(
    model: Model, /, quantize: Quantize | None = None, *, min_elements: int = 256 * 256
) -> Model:
    """Make the products with a model's weights run on sfc_blas, in place.

    This reaches `torch.nn.Linear`, and any other module that multiplies by a parameter of its own
    with ``linear``, ``addmm``, ``mm``, ``matmul``, ``bmm`` or ``grouped_mm``. Modules and
    parameters stay the same objects. Each weight is packed, and its plain memory freed, unless
    something else refers to that memory.

    Parameters
    ----------
    model : torch.nn.Module
    quantize : {"int8", "int4"}, optional
        Round the weights to integers of that size, for good. A language model's output layer
        keeps more bits, and weights in float64 keep their values.
    min_elements : int, default 65536
        Smaller matrices stay with PyTorch. Below the default, which was measured on Zen 3, the
        call through Python takes longer than the engine saves. With 0, ``reproducible=True`` covers
        every layer.

    Returns
    -------
    torch.nn.Module
        `model` itself.

    Raises
    ------
    ValueError
        If an option is invalid, or a weight is not finite or already quantised otherwise. The model
        is then unchanged.

    Notes
    -----
    Whatever needs the values of a packed weight, such as saving it or a gradient, unpacks it.
    Its products then run on the engine from the plain weight, until `accelerate` is called again.
    A quantised weight gives a copy of its rounded values instead, and cannot be changed.

    Examples
    --------
    >>> model = accelerate(torch.nn.Sequential(torch.nn.Linear(512, 512), torch.nn.ReLU()))
    >>> with torch.no_grad():
    ...     y = model(torch.ones(8, 512))
    """
    _require_module(model, "accelerate")
    bits = None if quantize is None else bits_of(quantize)
    if not isinstance(min_elements, Integral) or min_elements < 0:
        raise ValueError(f"min_elements must be a whole number, at least 0, got {min_elements!r}")
    users: dict[Tensor, list[nn.Module]] = defaultdict(list)
    fused: set[Tensor] = set()
    for module in _worthwhile(model, min_elements):
        if isinstance(module, _FUSED):
            fused.update(module.parameters())
        if not isinstance(module, _WITHOUT_PRODUCTS):
            for parameter in module.parameters(recurse=False):
                if _is_matrices(parameter, min_elements):
                    users[parameter].append(module)
    rounded = {} if bits is None else bits_by_weight(model, users, bits)
    names = {weight: name for name, weight in model.named_parameters()}
    for weight, modules in users.items():
        with lock, _private.subclass_functions_disabled():
            if not isinstance(weight, Weight) and can_swap(weight):
                _wrap(weight, Weight if weight in fused else PackedWeight)
            if not isinstance(weight, Weight):
                continue
            transposed = _is_multiplied_transposed(weight, modules)
            if weight in rounded:
                _round_in_place(weight, names[weight], transposed, rounded[weight])
            elif weight.form is None and not weight.is_waiting:
                _pack_in_place(weight, transposed)
        return_freed_memory()
    if held := [names[weight] for weight in rounded if not isinstance(weight, Weight)]:
        warnings.warn(
            f"{len(held)} weights were not quantised, because a hook, a view or an autograd graph"
            " refers to them; delete outputs that were computed outside torch.no_grad(), and try"
            f" again. They are {', '.join(held)}",
            stacklevel=2,
        )
    return model


def restore(model: Model, /) -> Model:
    """Undo `accelerate`, in place, so that the model holds nothing of sfc_blas.

    Quantised weights become plain ones with the rounded values: the originals are gone.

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
        _private.remove_forward_hooks(module, clear_padding)
    for weight in model.parameters():
        if isinstance(weight, Weight):
            with lock:
                if weight.is_rounded or weight.is_waiting:
                    weight.take_over(weight.plain())
                ordinary = weight.ordinary()
                if can_swap(weight):
                    _swap(weight, ordinary)
    return model


class Linear(nn.Linear):
    """The class of linear layers in models that were saved with sfc_blas 0.1.0."""

    def forward(self, input: Tensor) -> Tensor:
        weight = self.weight
        is_plain = type(input) is Tensor and type(weight) in PLAIN_TYPES
        is_inference = not (torch.is_grad_enabled() or torch.compiler.is_dynamo_compiling())
        if is_plain and is_inference and not (_private.is_observed() or _private.is_autocast_on()):
            result: Tensor | None = multiply_plain(input, weight, self.bias, None)
            if result is not None:
                return result
        return super().forward(input)


def _swap(parameter: Tensor, replacement: Tensor) -> None:
    _private.forget_gradient_hooks(parameter)
    replacement.grad = parameter.grad
    torch.utils.swap_tensors(parameter, replacement)  # type: ignore[no-untyped-call]


def _wrap(parameter: Tensor, kind: type[Weight]) -> None:
    with _private.unobserved(inference=parameter.is_inference()):
        wrapper = nn.Parameter(kind.of_plain(parameter.data), parameter.requires_grad)
    vars(wrapper).update(vars(parameter))
    with suppress(RuntimeError):  # An operator on another thread has just begun to use it.
        _swap(parameter, wrapper)


def _is_multiplied_transposed(weight: Tensor, modules: list[nn.Module]) -> bool | None:
    """Tell whether K is the weight's last axis, as for `linear`. None means that we cannot tell."""
    for module in modules:
        if isinstance(module, nn.Linear | nn.MultiheadAttention) and weight.ndim == 2:
            return True
        if type(module).__name__ == "Conv1D":  # Transformers' own, as in GPT-2
            return False
        # Transformers' experts set this if they are stored unlike a linear layer's weight.
        if weight.ndim == 3 and isinstance(flag := getattr(module, "is_transposed", None), bool):
            return not flag
    return None


def _pack_in_place(weight: Weight, transposed: bool | None) -> None:
    plain = weight.plain()
    with _private.unobserved(inference=weight.is_inference()):
        if not can_give_up_memory(plain):  # Packing would cut it off from those that share it.
            return
        # Where the direction is unknown we guess, and the first product corrects that.
        for guess in (True, False) if transposed is None else (transposed,):
            if form := packed_form(plain, guess):
                weight.take_over(
                    weight.of_packing(Packing(form, may_turn=transposed is None), plain)
                )
                give_up_memory(plain)
                return


def _round_in_place(weight: Weight, name: str, transposed: bool | None, bits: int) -> None:
    """The values change, so this may cut the weight off from tensors that share its memory."""
    plain = weight.plain()
    with _private.unobserved(inference=weight.is_inference()):
        if transposed is None:
            is_whole = plain.is_contiguous() and not plain.storage_offset() and not plain.is_neg()
            values = plain if is_whole else plain.clone(memory_format=torch.contiguous_format)
            weight.take_over(weight.of_packing(Packing(values, name, awaited_bits=bits), values))
        elif form := rounded_form(plain, transposed, bits):
            is_alone = can_give_up_memory(plain)
            contiguous = plain.new_empty(plain.shape, device="meta")
            weight.take_over(weight.of_packing(Packing(form, name), contiguous))
            if is_alone:
                give_up_memory(plain)


def _require_module(model: Any, function: str) -> None:
    if not isinstance(model, nn.Module):
        raise TypeError(f"{function} takes a torch.nn.Module, not {type(model).__name__}")


def _worthwhile(model: nn.Module, min_elements: int) -> Iterator[nn.Module]:
    left_alone: set[nn.Module] = set()
    for module in model.modules():
        if isinstance(module, _FUSED):
            attention = getattr(module, "self_attn", module)
            if getattr(attention, "embed_dim", min_elements) ** 2 < min_elements:
                left_alone.update(module.modules())
        if module not in left_alone:
            yield module


def _is_matrices(parameter: Tensor, min_elements: int) -> bool:
    return (
        type(parameter) in (nn.Parameter, Weight, PackedWeight)
        and not parameter.is_nested
        and parameter.ndim in (2, 3)
        and parameter.shape[-2:].numel() >= min_elements
        and parameter.numel() > 0
        and parameter.is_cpu
        and parameter.layout is torch.strided
        and parameter.dtype in DTYPES
    )
