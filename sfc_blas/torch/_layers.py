"""Linear layers that run on the engine.

A weight is either packed or visible, never both. It is packed only if nothing but its layer can
reach it, and whatever then asks the layer for it gets it unpacked first. So there is no second
copy, and nothing that could go stale.
"""

import os
import sys
import threading
import weakref
from typing import Any, NamedTuple, SupportsIndex, TypeVar

import torch
from torch import Tensor, nn

from .. import _core
from .._base.memory import return_freed_memory
from ._product import DTYPES, as_array, linear, multiply, torch_threads

Model = TypeVar("Model", bound=nn.Module)

# Packing pads a weight to whole tiles. One that would grow by more than this stays plain.
_MOST_GROWTH = 1.05

# Held while a layer changes its form.
_lock = threading.RLock()
os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
)


def accelerate(model: Model, /) -> Model:
    """Make the `torch.nn.Linear` layers of a model run on sfc_blas, in place.

    Each layer stays the same object, with its hooks and parameters. Its weight is packed, and the
    plain copy freed, unless something else refers to it.

    Parameters
    ----------
    model : torch.nn.Module
        Subclasses of ``Linear`` within it are left alone, since they may compute something else.

    Returns
    -------
    torch.nn.Module
        `model` itself.

    Notes
    -----
    Whatever needs a packed weight, such as ``layer.weight``, ``state_dict`` or a gradient, unpacks
    it. The layer then runs on the engine from the plain weight, until `accelerate` is called again.

    Examples
    --------
    >>> model = accelerate(torch.nn.Sequential(torch.nn.Linear(512, 512), torch.nn.ReLU()))
    >>> with torch.no_grad():
    ...     y = model(torch.ones(8, 512))
    """
    if not isinstance(model, nn.Module):
        raise TypeError(f"accelerate takes a torch.nn.Module, not {type(model).__name__}")
    for layer in model.modules():
        with _lock:
            if type(layer) in (nn.Linear, Linear):
                layer.__class__ = Linear
                _pack(layer)
    return model


class Linear(nn.Linear):
    """A linear layer whose weight is an ordinary parameter. Saved models name this class."""

    def forward(self, input: Tensor) -> Tensor:
        weight: Tensor = self.weight
        bias: Tensor | None = self.bias
        x = input
        if _is_dense(x) and _is_dense(weight) and (bias is None or _is_dense(bias)):
            if torch.is_autocast_enabled("cpu"):
                x, weight = _autocast(x), _autocast(weight)
                bias = None if bias is None else _autocast(bias)
            if not _is_transformed() and _fits(x, weight, bias):
                return linear(x, weight, bias)  # type: ignore[no-any-return]
        if torch.compiler.is_compiling():
            return nn.functional.linear(x, weight, bias)
        reason = "tensors that the engine cannot read"
        return _core.hand_back("linear", reason, nn.functional.linear, (x, weight, bias), {})  # type: ignore[no-any-return]


class _Packing(NamedTuple):
    matrix: _core.Packed
    weight: nn.Parameter  # with its storage shrunk to nothing


class PackedLinear(Linear):
    """A linear layer that becomes a `Linear` as soon as anything asks for its weight."""

    def forward(self, input: Tensor) -> Tensor:
        if not torch.compiler.is_compiling():
            packing, bias = vars(self).get("_packing"), self.bias
            if packing is not None and _is_inference(input, packing.weight, bias):
                return multiply(input, packing.matrix, packing.weight.shape[0], bias)
        return Linear.forward(self, input)

    # Module's own methods reach the parameters through this attribute, but for those below.
    @property
    def _parameters(self) -> Any:  # type: ignore[override]
        _unpack(self)
        return vars(self)["_parameters"]

    @property
    def weight(self) -> Any:  # type: ignore[override]
        return self._parameters["weight"]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("weight", "_parameters"):
            _unpack(self)
        nn.Module.__setattr__(self, name, value)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        _unpack(self)
        return self.__reduce_ex__(protocol)


def _is_dense(x: Tensor) -> bool:
    return (
        type(x) in (Tensor, nn.Parameter)
        and x.is_cpu
        and x.layout == torch.strided
        and not x.is_nested
        and x.dtype in DTYPES
    )


def _autocast(x: Tensor) -> Tensor:
    return x if x.dtype == torch.float64 else x.to(torch.get_autocast_dtype("cpu"))


def _fits(x: Tensor, weight: Tensor, bias: Tensor | None) -> bool:
    """Tell whether types and shapes agree. If not, PyTorch gives its own result or error."""
    return (
        x.dtype == weight.dtype
        and weight.ndim == 2
        and x.shape[-1:] == weight.shape[1:]
        and (bias is None or (bias.dtype == x.dtype and bias.shape == weight.shape[:1]))
    )


def _is_transformed() -> bool:
    """Tell whether torch.func, forward-mode autograd or torch.jit.trace is at work."""
    return (
        torch._C._are_functorch_transforms_active()
        or torch.autograd.forward_ad._current_level >= 0
        or torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]
    )


def _is_inference(x: Tensor, weight: Tensor, bias: Tensor | None) -> bool:
    """Tell whether only the product's value is wanted, so that PyTorch need not see the weight."""
    tensors = (x, weight) if bias is None else (x, weight, bias)
    return (
        all(map(_is_dense, tensors))
        and not _is_transformed()
        and _fits(x, weight, bias)
        and not (torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors))
        and not (torch.is_autocast_enabled("cpu") and x.dtype != torch.get_autocast_dtype("cpu"))
        and not torch._C._len_torch_dispatch_stack()
    )


def _references(parameters: dict[str, Any]) -> tuple[int, ...]:
    """Count the references to a weight and to its memory, from Python and from C++."""
    weight = parameters["weight"]
    storage = weight.untyped_storage()
    return (
        sys.getrefcount(weight),
        weakref.getweakrefcount(weight),
        weight._use_count(),
        sys.getrefcount(storage),
        torch._C._storage_Use_Count(storage._cdata),
    )


def _owns_its_memory(weight: Any) -> bool:
    if type(weight) is not nn.Parameter or not _is_dense(weight) or weight.ndim != 2:
        return False
    storage = weight.untyped_storage()
    # That of an ndarray or of a mapped file is not resizable.
    return (
        weight.is_contiguous()
        and not weight.is_neg()
        and 0 < weight.nbytes == storage.nbytes()
        and storage.resizable()
        and not storage.is_shared()
    )


def _is_private(layer: nn.Module) -> bool:
    """Tell whether the weight has no more references than that of a layer made just now."""
    if not _owns_its_memory(layer._parameters.get("weight")):
        return False
    fresh = nn.Module()
    fresh.weight = nn.Parameter(torch.empty(1, device="cpu"))
    # Shallow copies of a layer share its dict of parameters.
    same_dict = sys.getrefcount(layer._parameters) == sys.getrefcount(fresh._parameters)
    return same_dict and _references(layer._parameters) == _references(fresh._parameters)


def _pack(layer: Any) -> None:
    if not _is_private(layer):
        return
    weight = layer.weight
    with torch_threads():
        matrix = _core.Packed(as_array(weight).T)
    if matrix.nbytes > _MOST_GROWTH * weight.nbytes:
        return
    parameters = layer._parameters
    vars(layer)["_packing"] = _Packing(matrix, weight)
    layer.__class__ = PackedLinear
    parameters["weight"] = None
    weight.untyped_storage().resize_(0)
    return_freed_memory()


def _unpack(layer: Any) -> None:
    with _lock:
        if type(layer) is Linear:  # Another thread came first.
            return
        matrix, weight = vars(layer)["_packing"]
        weight.untyped_storage().resize_(weight.nbytes)
        matrix.unpack_into(as_array(weight).T)
        vars(layer)["_parameters"]["weight"] = weight
        layer.__class__ = Linear
        del vars(layer)["_packing"], matrix
    return_freed_memory()
