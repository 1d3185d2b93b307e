"""A weight's values in packed form, which stand in for its memory until that is needed again."""

import os
import sys
import threading
from typing import Any, NamedTuple

import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _core
from .._base.memory import forget_pages, is_read_from_a_file, return_freed_memory
from ._product import DTYPES, as_array, torch_threads

# Packing pads a weight to whole tiles. One that would grow by more than this stays plain.
_MOST_GROWTH = 1.05

# Held while a weight changes its form.
lock = threading.RLock()
os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


class Form(NamedTuple):
    """Each matrix of a weight, packed as the right operand of a product."""

    matrices: list[_core.Packed]
    transposed: bool  # as `linear` multiplies by it
    shape: tuple[int, ...]

    def unpack_into(self, tensor: Tensor) -> Tensor:
        stack = _stack(tensor, self.shape, self.transposed)
        for packed, plain in zip(self.matrices, stack, strict=True):
            packed.unpack_into(plain)
        return tensor


class Packing:
    """Holds the values of `plain`, whose storage is empty as long as there is a `form`."""

    def __init__(self, weight: Tensor, form: Form) -> None:
        if not weight.untyped_storage().resizable():
            forget_pages(weight.data_ptr(), weight.nbytes)
        with torch.inference_mode(weight.is_inference()):
            self.plain = torch.empty(weight.shape, dtype=weight.dtype, device="cpu")
            weight.data = self.plain
        self.plain.untyped_storage().resize_(0)
        self.dtype = weight.dtype
        self.form: Form | None = form
        self._has_served = False
        self._cast: tuple[torch.dtype, Form] | None = None

    def matrices(self, transposed: bool, dtype: torch.dtype) -> list[_core.Packed] | None:
        """Return them for a product, or None if that needs the plain weight.

        The first product decides which way round they are packed. Another dtype is autocast's.
        """
        form = self.form
        if form is not None and form.transposed != transposed and not self._has_served:
            with lock:
                if self.form is form and (turned := pack(self.copy(), transposed)):
                    self.form = turned
            form = self.form
            return_freed_memory()
        if form is None or form.transposed != transposed:
            return None
        self._has_served = True
        if dtype is self.dtype:
            self._cast = None
            return form.matrices
        cast = self._cast
        if cast is None or cast[0] is not dtype:
            cast = self._cast = dtype, _pack(self.copy().to(dtype), transposed)
        return cast[1].matrices

    def copy(self) -> Tensor:
        """Return the values in new memory."""
        with lock:
            if self.form is None:
                return self.plain.clone()
            return self.form.unpack_into(
                torch.empty(self.form.shape, dtype=self.dtype, device="cpu")
            )

    def unpack(self) -> Tensor:
        """Put the values back into `plain`, for good."""
        with lock:
            if self.form is not None:
                self.plain.untyped_storage().resize_(self.plain.nbytes)
                self.form.unpack_into(self.plain)
                self.form = self._cast = None
                return_freed_memory()
        return self.plain


def pack(weight: Tensor, transposed: bool) -> Form | None:
    """Return a matrix or a stack of them packed, unless that would waste memory."""
    form = _pack(weight, transposed)
    return form if sum(m.nbytes for m in form.matrices) <= _MOST_GROWTH * weight.nbytes else None


def _pack(weight: Tensor, transposed: bool) -> Form:
    shape = tuple(weight.shape)
    with torch_threads():
        return Form([*map(_core.Packed, _stack(weight, shape, transposed))], transposed, shape)


def _stack(weight: Tensor, shape: tuple[int, ...], transposed: bool) -> NDArray[Any]:
    stack = as_array(weight, shape).reshape(-1, *shape[-2:])
    return stack.mT if transposed else stack


def can_give_up_memory(weight: Tensor) -> bool:
    """Tell whether nothing but this tensor reaches its memory, so that nothing can go stale."""
    if weight.dtype not in DTYPES or not weight.is_contiguous() or weight.is_neg():
        return False
    if _references(weight) != _references(torch.empty(1, device="cpu")):
        return False
    storage = weight.untyped_storage()
    if storage.is_shared() or not 0 < weight.nbytes == storage.nbytes():
        return False
    # That of an ndarray is not resizable either.
    return storage.resizable() or is_read_from_a_file(storage.data_ptr(), storage.nbytes())


def _references(tensor: Tensor) -> tuple[int, ...]:
    """Count those to a tensor from C++, and those to its memory from C++ and from Python."""
    storage = tensor.untyped_storage()
    return (
        tensor._use_count(),  # type: ignore[attr-defined]
        torch._C._storage_Use_Count(storage._cdata),
        sys.getrefcount(storage),
    )
