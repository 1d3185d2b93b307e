"""The values that a packed weight shares with its views: packed at first, later perhaps plain."""

import os
import threading
from dataclasses import replace
from math import prod

import torch
from torch import Tensor

from .._base.memory import forget_pages, is_read_from_a_file, return_freed_memory
from ._form import Form, pack, packed_shape, quantize, quantized_shape
from ._private import references_to_memory, unobserved
from ._product import DTYPES, PLAIN_TYPES

# Packing pads a weight to whole tiles. One that would grow by more than this stays plain.
_MOST_GROWTH = 1.05

# Held while a weight changes its form.
lock = threading.RLock()
os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


class Packing:
    """Holds a `Form`, or after `unpack` the plain tensor, and never both.

    Whoever has read `values` keeps that memory alive, so a change of form cannot harm a product
    that is running. With `may_turn`, the first product decides which way round it is packed. It
    then also rounds it to `bits`, if those are given, since the groups must run along K.
    """

    def __init__(self, form: Form, *, may_turn: bool = False, bits: int | None = None) -> None:
        self.values: Form | Tensor = form
        # While PyTorch traces a graph, the tensor has no values, and stands for one of the graph's.
        self.is_traced = type(form.tensor) not in PLAIN_TYPES
        self._may_turn = may_turn and form.bits is None
        self.bits = form.bits or bits
        self._cast: Form | None = None

    def form_for(self, transposed: bool, dtype: torch.dtype) -> Form | None:
        """Return what a product needs, or None if that needs the plain weight.

        Under autocast, `dtype` differs from the weight's. Only an unrounded weight is cast to it.
        """
        if self._may_turn:
            self._turn(transposed)
        form = self.values
        if type(form) is not Form or form.transposed != transposed:
            return None
        if form.dtype is dtype or form.bits is not None:
            self._cast = None
            return form
        cast = self._cast
        if cast is None or cast.dtype is not dtype:
            with unobserved(inference=False):
                cast = self._cast = pack(form.unpacked().to(dtype), transposed)
        form.operands.clear()  # so that the next product outside autocast comes here to drop it
        return cast

    def _turn(self, transposed: bool) -> None:
        with lock:
            form, self._may_turn = self.values, False
            if type(form) is Form and (form.transposed, form.bits) != (transposed, self.bits):
                with unobserved(inference=form.tensor.is_inference()):
                    self.values = worthwhile_form(form.unpacked(), transposed, self.bits) or form
                del form
                return_freed_memory()

    def unpack(self) -> Tensor:
        """Return the plain values, which from now on are the only ones."""
        with lock:
            if isinstance(self.values, Form):
                with unobserved(inference=self.values.tensor.is_inference()):
                    self.values, self._cast = self.values.unpacked(), None
                return_freed_memory()
            return self.values


def worthwhile_form(weight: Tensor, transposed: bool, bits: int | None) -> Form | None:
    """Return the weight packed, and rounded to `bits` if given, or None if that wastes memory."""
    if bits in (8, 4) and prod(quantized_shape(weight, transposed, bits)) <= weight.nbytes:
        return quantize(weight, transposed, bits)
    values = weight.half() if bits == 16 else weight
    if prod(packed_shape(values, transposed)) * values.itemsize > _MOST_GROWTH * weight.nbytes:
        return None
    return replace(pack(values, transposed), dtype=weight.dtype)


def can_give_up_memory(weight: Tensor) -> bool:
    """Tell whether only this tensor and one wrapper reach its memory, so nothing can go stale."""
    if type(weight) is not Tensor or not weight.is_cpu or weight.ndim not in (2, 3):
        return False
    if weight.dtype not in DTYPES or not weight.is_contiguous() or weight.is_neg():
        return False
    pair = [torch.empty(1, device="cpu")]
    pair.append(pair[0].detach())
    if references_to_memory(weight) != references_to_memory(pair[0]):
        return False
    storage = weight.untyped_storage()
    if storage.is_shared() or not 0 < weight.nbytes == storage.nbytes():
        return False
    # Memory that cannot be resized may belong to an ndarray, unless it is a mapped file.
    return storage.resizable() or is_read_from_a_file(storage.data_ptr(), storage.nbytes())


def give_up_memory(weight: Tensor) -> None:
    """Drop the pages of a mapped file, which other weights keep open. Other memory is freed."""
    if not weight.untyped_storage().resizable():
        forget_pages(weight.data_ptr(), weight.nbytes)
