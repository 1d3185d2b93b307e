"""Changing a parameter's class and form, while it stays the same object."""

from contextlib import suppress

import torch
from torch import Tensor, nn

from . import _private
from ._form import Rounding
from ._packing import Packing, can_give_up_memory, give_up_memory, packed_form, rounded_form
from ._tensor import Weight


def swap(parameter: Tensor, replacement: Tensor) -> None:
    _private.forget_gradient_hooks(parameter)
    replacement.grad = parameter.grad
    torch.utils.swap_tensors(parameter, replacement)  # type: ignore[no-untyped-call]


def wrap(parameter: Tensor, kind: type[Weight]) -> None:
    with _private.unobserved(inference=parameter.is_inference()):
        wrapper = nn.Parameter(kind.of_plain(parameter.data), parameter.requires_grad)
    vars(wrapper).update(vars(parameter))
    with suppress(RuntimeError):  # An operator on another thread has just begun to use it.
        swap(parameter, wrapper)


def pack_in_place(weight: Weight, transposed: bool | None) -> str:
    """Return why it stays plain, if it does."""
    plain = weight.plain()
    with _private.unobserved(inference=weight.is_inference()):
        if not can_give_up_memory(plain):  # Packing would cut it off from those that share it.
            return "its memory is shared, or not contiguous"
        # Where the direction is unknown we guess, and the first product corrects that.
        for guess in (True, False) if transposed is None else (transposed,):
            if form := packed_form(plain, guess):
                weight.take_over(
                    weight.of_packing(Packing(form, may_turn=transposed is None), plain)
                )
                give_up_memory(plain)
                return ""
    return "it would grow when padded"


def round_in_place(weight: Weight, name: str, transposed: bool | None, rounding: Rounding) -> None:
    """The values change, so this may cut the weight off from tensors that share its memory."""
    plain = weight.plain()
    with _private.unobserved(inference=weight.is_inference()):
        if transposed is None:
            is_whole = plain.is_contiguous() and not plain.storage_offset() and not plain.is_neg()
            values = plain if is_whole else plain.clone(memory_format=torch.contiguous_format)
            weight.take_over(weight.of_packing(Packing(values, name, awaited=rounding), values))
        elif form := rounded_form(plain, transposed, rounding):
            is_alone = can_give_up_memory(plain)
            contiguous = plain.new_empty(plain.shape, device="meta")
            weight.take_over(weight.of_packing(Packing(form, name), contiguous))
            if is_alone:
                give_up_memory(plain)
