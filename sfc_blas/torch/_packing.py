"""The values that a packed weight shares with its views, and the changes of their form."""

import os
import threading
import warnings
import weakref
from collections.abc import Callable
from dataclasses import replace
from math import prod

import torch
from torch import Tensor

from .._base.memory import forget_pages, is_read_from_a_file, return_freed_memory
from ._form import Form, Rounding, pack, packed_shape, quantize, quantized_shape
from ._loan import Loan
from ._private import references_to_memory, unobserved
from ._product import DTYPES, PLAIN_TYPES

# Packing pads a weight to whole tiles. One that would grow by more than this stays plain.
_MOST_GROWTH = 1.05

# Held while a weight changes its form.
lock = threading.RLock()
os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


class Packing:
    """Holds a `Form` or a plain tensor, and never both.

    Whoever has read `values` keeps that memory alive, so a change of form cannot harm a product
    that is running. A form that is not rounded can be unpacked, and with `may_turn` the first
    product decides which way round it is packed.

    The groups of a quantised weight must run along K. Where only a product can show which axis that
    is, the values stay plain and `awaited` says how that product is to round them. They can be
    read meanwhile. If anything else ends the wait, a warning names the weight.

    `is_rounded` is also set for a plain copy of rounded values, which must not be written to.
    """

    def __init__(
        self,
        values: Form | Tensor,
        name: str = "a weight",
        *,
        may_turn: bool = False,
        awaited: Rounding | None = None,
        is_rounded: bool = False,
    ) -> None:
        self.values, self.name, self.shape = values, name, tuple(values.shape)
        self.awaited = awaited
        self.is_rounded = is_rounded or (isinstance(values, Form) and values.rounding is not None)
        # While PyTorch traces a graph, the tensor has no values, and stands for one of the graph's.
        self.is_traced = isinstance(values, Form) and type(values.tensor) not in PLAIN_TYPES
        self._may_turn = may_turn and not self.is_rounded
        self._cast: Form | None = None
        self._lent: Callable[[], torch.UntypedStorage | None] = lambda: None
        self._loan: Callable[[], Loan | None] = lambda: None
        self._has_lent_lately = False

    @property
    def is_unpacked(self) -> bool:
        """Whether it holds plain values for good, so that a weight can do without it."""
        return not (self.awaited or self.is_rounded or isinstance(self.values, Form))

    def form_for(self, transposed: bool, dtype: torch.dtype) -> Form | None:
        """Return what a product needs, or None if that needs the plain weight.

        Under autocast, `dtype` differs from the weight's. Only an unrounded weight is cast to it.
        """
        if self._may_turn or self.awaited:
            self._pack_for_first_product(transposed)
        if self._has_lent_lately and (loan := self._loan()):
            self._has_lent_lately = False
            loan.warn_if_written()
        form = self.values
        if type(form) is not Form or form.transposed != transposed:
            return None
        if form.dtype is dtype or form.rounding is not None:
            self._cast = None
            return form
        cast = self._cast
        if cast is None or cast.dtype is not dtype:
            with unobserved(inference=False):
                cast = self._cast = pack(form.unpacked().to(dtype), transposed)
        form.operands.clear()  # so that the next product outside autocast comes here to drop it
        return cast

    def _pack_for_first_product(self, transposed: bool) -> None:
        with lock:
            values, rounding = self.values, self.awaited
            if isinstance(values, Tensor) and rounding:
                with unobserved(inference=values.is_inference()):
                    if form := rounded_form(values, transposed, rounding):
                        self.values, self.is_rounded = form, True
            elif isinstance(values, Form) and self._may_turn and values.transposed != transposed:
                with unobserved(inference=values.tensor.is_inference()):
                    self.values = packed_form(values.unpacked(), transposed) or values
            # This comes last, since other threads go past the lock once they see it.
            self._may_turn, self.awaited = False, None
            del values
            return_freed_memory()

    def stop_waiting(self, reason: str) -> None:
        """Give up rounding the values, if that is still to come."""
        with lock:
            rounding, self.awaited = self.awaited, None
        if rounding:
            warnings.warn(f"{self.name} will not be quantised, because {reason}", stacklevel=2)

    def floats(self) -> Tensor:
        """Return the plain values, or a copy if they are rounded. Other forms are unpacked."""
        with lock:
            values = self.values
            if not isinstance(values, Form):
                return values
            with unobserved(inference=values.tensor.is_inference()):
                plain = values.unpacked()
            if not self.is_rounded:
                self.values, self._cast = plain, None
                del values
                return_freed_memory()
            return plain

    def lend(self, *, lasting: bool) -> torch.UntypedStorage:
        """Return the storage of a copy of rounded values, which is shared while it is in use."""
        with lock:
            if (storage := self._lent()) is None:
                loan = Loan(self.floats(), self.name, lasting=lasting)
                storage = loan.storage()
                self._lent, self._loan = weakref.ref(storage), weakref.ref(loan)
            self._has_lent_lately = True
            if isinstance(self.values, Form):
                self.values.operands.clear()  # so that the next product comes to `form_for`
            return storage

    def share_memory(self) -> None:
        """Move a rounded form to shared memory. Products that are running keep the old one."""
        with lock:
            if isinstance(form := self.values, Form) and not form.tensor.is_shared():  # type: ignore[no-untyped-call]
                self.values = replace(form, tensor=form.tensor.clone().share_memory_())  # type: ignore[no-untyped-call]


def packed_form(weight: Tensor, transposed: bool) -> Form | None:
    """Return the weight packed, or None if its padding would waste memory."""
    if prod(packed_shape(weight, transposed)) > _MOST_GROWTH * weight.numel():
        return None
    return pack(weight, transposed)


def rounded_form(weight: Tensor, transposed: bool, rounding: Rounding) -> Form | None:
    """Return the weight rounded, or None if its padding would make it larger than it is."""
    if rounding.bits < 16:
        is_smaller = prod(quantized_shape(weight.shape, transposed, rounding)) <= weight.nbytes
        return quantize(weight.resolve_neg(), transposed, rounding) if is_smaller else None
    halves = weight.half()
    if prod(packed_shape(halves, transposed)) * halves.itemsize > _MOST_GROWTH * weight.nbytes:
        return None
    return replace(pack(halves, transposed), dtype=weight.dtype)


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
