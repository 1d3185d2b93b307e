"""One parameter or buffer as a file holds it: a tensor, and a description that is JSON.

docs/shipping.md has the format. Nothing in it depends on the CPU.
"""

import zlib
from dataclasses import asdict, dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from .._base.memory import prefer_huge_pages
from ._form import Form, Rounding, pack, quantized_shape
from ._packing import Packing, lock
from ._product import PLAIN_TYPES
from ._shortcuts import PackedWeight
from ._survey import Entry
from ._tensor import AttendingWeight, Weight

_CLASSES: dict[str, type[Weight]] = {
    "weight": PackedWeight,
    "fused": Weight,
    "fused attention": AttendingWeight,
}


@dataclass(frozen=True)
class Description:
    names: list[str]  # The tensor has the first.
    shape: list[int]  # These three are of the parameter, however it is stored.
    strides: list[int]
    dtype: str
    role: str | None  # a key of `_CLASSES`, or None if PyTorch multiplies by it
    transposed: bool | None  # None unless it is packed
    rounding: list[Any] | None  # bits and group; if it is not packed, they are still to come
    note: str
    checksum: int

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def store(entry: Entry) -> tuple[Tensor, Description]:
    """Leave the parameter in its form. Its integers are not copied."""
    given = entry.parameter
    role = next((role for role, kind in _CLASSES.items() if type(given) is kind), None)
    if role is None and (type(given) not in PLAIN_TYPES or given.layout is not torch.strided):
        raise TypeError(f"cannot save {entry.name}, which is not a plain, dense tensor")
    if given.is_meta:
        raise ValueError(f"cannot save {entry.name}, which is on the meta device")
    with lock:
        tensor, transposed, rounding = _values_of(given) if role else (given.detach(), None, None)
    tensor = tensor.cpu().resolve_conj().resolve_neg().contiguous()
    strides = torch.empty_like(_blank(given)).stride()
    return tensor, Description(
        entry.names,
        list(given.shape),
        list(strides),
        str(given.dtype).removeprefix("torch."),
        role,
        transposed,
        None if rounding is None else list(rounding),
        entry.reason,
        _checksum(tensor),
    )


def _blank(like: Tensor) -> Tensor:
    return torch.empty_strided(like.shape, like.stride(), device="meta")


def _values_of(weight: Any) -> tuple[Tensor, bool | None, Rounding | None]:
    form = weight.form
    if form is None or form.shape != weight.shape or not weight.is_contiguous():
        return weight.plain(), None, weight.values_.awaited if weight.is_waiting else None
    # The layout of packed floats belongs to a kernel, so they are stored plain.
    as_stored = replace(form, dtype=form.tensor.dtype)
    values = form.tensor if form.holds_integers else as_stored.unpacked()
    return values, form.transposed, form.rounding


def _checksum(tensor: Tensor) -> int:
    """Cover the dtype and the shape too, which safetensors keeps outside our description."""
    start = zlib.crc32(f"{tensor.dtype}{list(tensor.shape)}".encode())
    if tensor.numel() == 0:
        return start
    return zlib.crc32(tensor.flatten().view(torch.uint8).numpy().data, start)


def rebuild(tensor: Tensor, description: Description) -> Tensor:
    """Return it in its old form and in new memory. Raise ValueError if it is damaged."""
    name, shape, transposed = description.names[0], description.shape, description.transposed
    dtype = getattr(torch, description.dtype)
    rounding = description.rounding and Rounding(*description.rounding)
    holds_integers = transposed is not None and rounding and rounding.bits < 16
    wanted = quantized_shape(shape, transposed, rounding) if holds_integers else tuple(shape)  # type: ignore[arg-type]
    if tensor.shape != wanted or _checksum(tensor) != description.checksum:
        raise ValueError(f"{name} is not as it was saved")
    like = torch.empty_strided(shape, description.strides, dtype=dtype, device="meta")
    if transposed is None:
        plain = torch.empty_like(like, device="cpu").copy_(tensor)
        if description.role is None:
            return plain
        if not rounding:
            return _CLASSES[description.role].of_plain(plain)
        packing = Packing(plain, name, awaited=rounding)
    elif holds_integers:
        integers = torch.empty_like(tensor)
        prefer_huge_pages(integers.data_ptr(), integers.nbytes)
        packing = Packing(Form(integers.copy_(tensor), tuple(shape), transposed, dtype), name)
    else:
        form = replace(pack(tensor, transposed), dtype=dtype)
        packing = Packing(form, name, may_turn=True)
    return _CLASSES[str(description.role)].of_packing(packing, like)


def as_parameter(tensor: Tensor, old: Tensor) -> Tensor:
    """Keep whether it is trained, and the attributes that others have given it."""
    is_trained = old.requires_grad and (tensor.is_floating_point() or tensor.is_complex())
    parameter = nn.Parameter(tensor, is_trained)
    vars(parameter).update(old.attributes() if isinstance(old, Weight) else vars(old))
    return parameter
