"""A tensor that wraps one inner tensor, which holds its values either packed or plain."""

import weakref
from typing import Any, Self

import torch
from torch import Tensor, nn

from . import _private
from ._form import Form
from ._packing import Packing, lock
from ._product import PLAIN_TYPES

DATA: Any = Tensor.data


class Wrapper(Tensor):
    """The values of a weight, or of a view of one. `Weight` makes it behave as a tensor."""

    # A packed weight shares a `Packing` with its views, and its strides say which part it is.
    values_: Packing | Tensor
    # A quantised one keeps the copy of its values whose address it has given out.
    handed_out_: torch.UntypedStorage | None = None

    @classmethod
    def of_plain(cls, plain: Tensor) -> Self:
        """Return a wrapper that shares this tensor's memory."""
        weight = cls._like(plain, plain)
        if not weight.is_traced:
            DATA.__set__(weight, plain)
        return weight

    @classmethod
    def of_packing(cls, packing: Packing, like: Tensor) -> Self:
        """Return a wrapper without memory for the part of the values that `like` would view."""
        weight = cls._like(like, packing)
        if not packing.is_traced:
            _private.forbid_address(weight)
        return weight

    @classmethod
    def _like(cls, like: Tensor, values: Packing | Tensor) -> Self:
        device = "cpu" if isinstance(values, Packing) else like.device
        weight: Self = _private.make_wrapper(
            cls, like.shape, like.stride(), like.storage_offset(), dtype=like.dtype, device=device
        )
        weight.values_ = values
        return weight

    @property
    def is_traced(self) -> bool:
        values = self.values_
        return values.is_traced if isinstance(values, Packing) else _is_traced(values)

    @property
    def form(self) -> Form | None:
        """None unless it is packed."""
        values = self.values_
        form = values.values if isinstance(values, Packing) else None
        return form if isinstance(form, Form) else None

    @property
    def is_rounded(self) -> bool:
        """Whether we have quantised it. `is_quantized` has another meaning in PyTorch."""
        return isinstance(values := self.values_, Packing) and values.is_rounded

    @property
    def is_waiting(self) -> bool:
        """Whether its first product is going to quantise it."""
        return isinstance(values := self.values_, Packing) and values.awaited is not None

    def stop_waiting(self, reason: str) -> None:
        if isinstance(values := self.values_, Packing):
            values.stop_waiting(reason)

    @property
    def inner_tensor(self) -> Tensor:
        """The inner tensor for the compiler, which needs it to have a storage of its own."""
        if (form := self.form) is not None:
            return form.tensor
        plain = self.plain()
        if self.is_traced:
            return plain
        with _private.unobserved(inference=plain.is_inference()):
            alias = plain.untyped_storage()[:]
            return plain.new_empty(0).set_(
                alias, plain.storage_offset(), plain.shape, plain.stride()
            )

    def plain(self) -> Tensor:
        """Return the plain inner tensor, unpacking it if need be, or a copy if it is quantised."""
        values = self.values_
        if not isinstance(values, Packing):
            return values
        geometry = self.shape, self.stride(), self.storage_offset()
        if values.is_traced and isinstance(values.values, Form):
            return values.values.unpacked().as_strided(*geometry)
        with lock, _private.unobserved(inference=self.is_inference()):
            if self.values_ is not values:  # Another thread has just replaced them.
                return self.plain()
            plain = values.floats().as_strided(*geometry).detach()
            if values.is_unpacked:
                self.take_over(plain)
            return plain

    def memory(self, gives_address: bool = False) -> Tensor:
        """Return a leaf that shares its memory or, if it is quantised, has a copy on loan.

        An address keeps nothing alive, so the weight then does.
        """
        values = self.values_
        with _private.unobserved(inference=self.is_inference()):
            if isinstance(values, Packing) and values.is_rounded:
                storage = values.lend(lasting=gives_address and isinstance(self, nn.Parameter))
                if gives_address:
                    self.handed_out_ = storage
                plain = torch.empty(0, dtype=self.dtype, device="cpu")
                plain.set_(storage, self.storage_offset(), self.shape, self.stride())
            else:
                plain = self.plain()
        with _private.unobserved(inference=plain.is_inference()):
            return plain.detach().requires_grad_(self.requires_grad)

    def take_over(self, other: Tensor) -> None:
        """Take another tensor's values and geometry, as assigning to `data` does."""
        with lock, _private.subclass_functions_disabled():
            DATA.__set__(self, other)
            vars(self).pop("handed_out_", None)
            self.values_ = other.values_ if isinstance(other, Wrapper) else other
            if isinstance(other, Wrapper) and isinstance(self.values_, Tensor):
                self.values_ = self.values_.detach()  # so that each can change its own shape


def can_swap(parameter: Tensor) -> bool:
    """Tell whether it can change its class without anything being left with the old tensor."""
    return not (
        _private.is_referred_to(parameter)
        or _private.has_gradient_hooks(parameter)
        or weakref.getweakrefs(parameter)
    )


def _is_traced(tensor: Tensor) -> bool:
    return type(tensor) not in PLAIN_TYPES
