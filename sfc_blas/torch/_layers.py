"""Making a model's products run on the engine, and undoing that."""

from collections.abc import Iterable
from numbers import Integral
from typing import TypeVar

import torch
from torch import Tensor, nn

from .._base.memory import return_freed_memory
from .._products.quantized import Quantize
from . import _fused, _private  # noqa: F401  (the first adds its operators to the table)
from ._encoder import clear_padding
from ._form import Rounding
from ._in_place import pack_in_place, round_in_place, swap, wrap
from ._packing import lock
from ._product import PLAIN_TYPES, multiply_plain
from ._redirect import redirect_attention, undo_redirection
from ._rounding import Pattern, choose_roundings, warn_of_unrounded
from ._shortcuts import PackedWeight
from ._survey import FUSED, Entry, entries_of, reasons, require_module, why_each_is_left
from ._tensor import AttendingWeight, Weight
from ._wrapper import can_swap

Model = TypeVar("Model", bound=nn.Module)


def accelerate(
    model: Model,
    /,
    quantize: Quantize | None = None,
    *,
    group: int | None = None,
    skip: Pattern | Iterable[Pattern] = (),
    min_elements: int = 256 * 256,
    attention: bool = True,
) -> Model:
    """Make the products with a model's weights, and its attention, run on sfc_blas, in place.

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
    group : int, optional
        With `quantize`, the steps of K that share a scale: a multiple of 32, or at least K. The
        default is 64 for int8 and 32 for int4.
    skip : str, re.Pattern or a list of them
        Modules or parameters that stay floats. A string is a name, as `named_modules` gives it, or
        the end of one, and may have shell wildcards: ``"lm_head"``, ``"model.layers.0.*"``.
    min_elements : int, default 65536
        Smaller matrices stay with PyTorch. Below the default, which was measured on Zen 3, the
        call through Python takes longer than the engine saves. With 0, ``reproducible=True`` covers
        every layer.
    attention : bool, default True
        Whether its calls of ``scaled_dot_product_attention``, and `torch.nn.MultiheadAttention`,
        run on the engine. False also undoes that.

    Returns
    -------
    torch.nn.Module
        `model` itself.

    Raises
    ------
    ValueError
        If an option is invalid, a pattern matches nothing, or a weight is not finite or already
        quantised otherwise. The model is then unchanged.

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
    require_module(model, "accelerate")
    if not isinstance(min_elements, Integral) or min_elements < 0:
        raise ValueError(f"min_elements must be a whole number, at least 0, got {min_elements!r}")
    if not isinstance(attention, bool):
        raise ValueError(f"attention must be True or False, got {attention!r}")
    entries = entries_of(model)
    left = why_each_is_left(model, entries, min_elements)
    weights = [entry for entry in entries if not left[entry.name]]
    roundings = choose_roundings(model, weights, quantize, group, skip)

    for entry in entries:
        entry.note(left[entry.name])
    fused = {
        id(x) for each in model.modules() if isinstance(each, FUSED) for x in each.parameters()
    }
    fused_kind = AttendingWeight if attention else Weight
    for entry in weights:
        kind = fused_kind if id(entry.parameter) in fused else PackedWeight
        with lock, _private.subclass_functions_disabled():
            entry.note(_take(entry, kind, roundings.get(entry.name, "")))
        return_freed_memory()
    (redirect_attention if attention else undo_redirection)(model)
    if quantize is not None:
        warn_of_unrounded(entries, roundings)
    return model


def _take(entry: Entry, kind: type[Weight], rounding: Rounding | str) -> str:
    """Wrap a parameter, and round or pack it. Return the reason for anything that was not done."""
    weight = entry.parameter
    if not isinstance(weight, Weight) and can_swap(weight):
        wrap(weight, kind)
    if not isinstance(weight, Weight):
        return "a hook, a view or an autograd graph refers to it"
    if kind is not PackedWeight:  # `attention` may have changed since an earlier call.
        weight.__class__ = kind
    transposed = entry.is_multiplied_transposed()
    if isinstance(rounding, Rounding):
        round_in_place(weight, entry.name, transposed, rounding)
        return "" if weight.is_rounded or weight.is_waiting else "it would grow when padded"
    if weight.form is None and not weight.is_waiting:
        unpacked = pack_in_place(weight, transposed)
        return rounding or unpacked
    return rounding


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
    require_module(model, "restore")
    undo_redirection(model)
    for module in model.modules():
        reasons.pop(module, None)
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
                    swap(weight, ordinary)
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
