"""The tensor subclass that stands for a weight, on PyTorch's protocol for wrappers.

This file has what PyTorch does to a tensor without an operator: taking its memory, converting,
copying, saving and compiling it. `_dispatch` has the operators.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, SupportsIndex

import torch
from torch import Tensor, nn

from . import _private
from ._dispatch import Function, dispatch, prepare_for_change
from ._form import Form
from ._fusion import join_compiler
from ._packing import Packing, lock
from ._wrapper import DATA, Wrapper, can_swap

# PyTorch 2.6 reuses a graph after a weight has changed its form. 2.7 and 2.8 are untested.
_COMPILES_PACKED = torch.__version__ >= "2.9"
_CAN_EXPORT = torch.__version__ >= "2.7"

_OUR_ATTRIBUTES = "values_", "handed_out_", _private.PARAMETER_MARK


def _on_plain_memory(name: str, *, gives_address: bool = False) -> Function:
    """Return a method that hands out memory, which PyTorch does without any operator."""

    def method(self: "Weight", *args: Any, **kwargs: Any) -> Any:
        if self.is_traced or _private.is_compiler_at_work():  # which only notes what is aliased
            return getattr(Tensor, name)(self, *args, **kwargs)
        result = getattr(self.memory(gives_address), name)(*args, **kwargs)
        if name == "numpy" and self.is_rounded:
            result.flags.writeable = False
        return result

    return method


def _conversion(name: str) -> Function:
    """Return a method that `Module.to` and its like apply to each parameter.

    If a wrapper comes back, they swap the parameter for it. Where that would raise an error or lose
    a gradient hook, this returns the plain values instead, which they assign to `data`.
    """

    def method(self: "Weight", *args: Any, **kwargs: Any) -> Any:
        result = getattr(Tensor, name)(self, *args, **kwargs)
        if torch.compiler.is_dynamo_compiling() or result is not self or torch.is_grad_enabled():
            return result
        is_at_risk = not self.is_traced and not can_swap(self) and isinstance(self, nn.Parameter)
        return self.plain().detach() if is_at_risk else self

    return method


class Weight(Wrapper):
    """A weight, or a view of one."""

    __torch_function__ = _private.no_torch_function

    @property
    def data(self) -> Tensor:
        return DATA.__get__(self)  # type: ignore[no-any-return]

    @data.setter
    def data(self, other: Tensor) -> None:
        if not isinstance(other, Tensor) or self.is_traced:
            DATA.__set__(self, other)
        else:
            # Values of another shape are a new weight, as when a vocabulary grows.
            if getattr(other, "values_", None) is not self.values_ and other.shape == self.shape:
                prepare_for_change("assignment or conversion", self)
            self.take_over(other if isinstance(other, Weight) else other.data)

    __dlpack__ = _on_plain_memory("__dlpack__")
    const_data_ptr = _on_plain_memory("const_data_ptr", gives_address=True)
    data_ptr = _on_plain_memory("data_ptr", gives_address=True)
    numpy = _on_plain_memory("numpy")
    tolist = _on_plain_memory("tolist")
    untyped_storage = _on_plain_memory("untyped_storage", gives_address=True)

    bfloat16 = _conversion("bfloat16")
    cpu = _conversion("cpu")
    double = _conversion("double")
    float = _conversion("float")
    half = _conversion("half")
    _share_plain_memory = _conversion("share_memory_")
    to = _conversion("to")
    type = _conversion("type")

    def share_memory_(self) -> Any:
        if not (isinstance(values := self.values_, Packing) and values.is_rounded):
            return self._share_plain_memory()
        values.share_memory()
        return self

    def is_shared(self) -> bool:
        form = self.form if self.is_rounded else None
        return bool((self.plain() if form is None else form.tensor).is_shared())  # type: ignore[no-untyped-call]

    def ordinary(self) -> Tensor:
        """Return a leaf that shares its memory and its attributes, and holds nothing of ours."""
        leaf = self.memory()
        if isinstance(self, nn.Parameter):
            with _private.unobserved(inference=leaf.is_inference()):
                leaf = nn.Parameter(leaf, self.requires_grad)
        vars(leaf).update(self.attributes())
        return leaf

    def attributes(self) -> dict[str, Any]:
        """Return those that others have given it."""
        return {name: x for name, x in vars(self).items() if name not in _OUR_ATTRIBUTES}

    def __repr__(self, **options: Any) -> str:  # type: ignore[override]
        if self.is_traced or _private.is_compiler_at_work():
            return f"{type(self).__name__}({tuple(self.shape)}, {self.dtype})"
        return self.ordinary().__repr__(**options)  # type: ignore[no-untyped-call,no-any-return]

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return self.ordinary().__reduce_ex__(protocol)  # type: ignore[no-untyped-call]

    def __deepcopy__(self, memo: dict[int, Any]) -> Tensor:
        if not isinstance(self, nn.Parameter):
            return copy.deepcopy(self.ordinary(), memo)
        with lock, _private.unobserved(inference=torch.is_inference_mode_enabled()):
            packing, form = self.values_, self.form
            if (
                isinstance(packing, Packing)
                and self.shape == packing.shape
                and (form or self.is_waiting)
            ):
                values = (
                    replace(form, tensor=form.tensor.clone()) if form else packing.floats().clone()
                )
                copied = Packing(values, packing.name, may_turn=True, awaited=packing.awaited)
                twin = self.of_packing(copied, self)
            else:
                twin = self.of_plain(self.plain().clone())
            return nn.Parameter(twin, self.requires_grad)

    def _stable_hash_for_caching(self) -> str:
        """Return all that a compiled graph depends on, as the key of the compiler's cache."""
        tensors = [(x.shape, x.stride(), x.dtype, x.device) for x in (self, self.inner_tensor)]
        return repr((type(self).__name__, self.requires_grad, tensors, self.__tensor_flatten__()))

    def __tensor_flatten__(self) -> tuple[list[str], Any]:
        if not _CAN_EXPORT and torch.compiler.is_compiling():  # which there means exporting
            raise RuntimeError(
                f"PyTorch {torch.__version__} cannot export an accelerated weight;"
                " call sfc_blas.torch.restore(model) before the first attempt to export it"
            )
        if self.is_waiting and _private.is_compiler_at_work():
            self.stop_waiting("the model was compiled before any eager product with it")
        if not _COMPILES_PACKED and not self.is_traced and _private.is_compiler_at_work():
            self.plain()
        form = self.form
        if form is not None and _private.is_compiler_at_work():
            join_compiler()
        context = form and (form.shape, form.transposed, self.storage_offset(), form.dtype)
        return ["inner_tensor"], context

    @classmethod
    def __tensor_unflatten__(
        cls, tensors: Mapping[str, Tensor], context: Any, sizes: Any, strides: Any
    ) -> Self:
        inner = tensors["inner_tensor"]
        if context is None:
            return cls.of_plain(inner)
        shape, transposed, offset, *rest = context
        dtype = rest[0] if rest else inner.dtype  # Graphs that earlier releases saved have none.
        weight: Self = _private.make_wrapper(
            cls, sizes, strides, offset, dtype=dtype, device=inner.device
        )
        weight.values_ = Packing(Form(inner, shape, transposed, dtype))
        return weight

    @classmethod
    def __torch_dispatch__(  # type: ignore[override]
        cls, operator: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        return dispatch(operator, args, kwargs or {})


class AttendingWeight(Weight):
    """A weight of a fused layer whose attention runs on the engine too."""
