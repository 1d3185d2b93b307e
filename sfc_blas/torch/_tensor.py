"""The tensor subclass that stands for a weight, on PyTorch's protocol for wrappers.

A weight wraps one inner tensor, which holds its values either packed or plain. Autograd, autocast
and the other layers of PyTorch treat the wrapper as any tensor, and every operator then arrives at
`__torch_dispatch__`. There it takes the first of these ways that is open:

1. An operator in the table runs on the engine.
2. One that PyTorch defines in terms of others is taken apart.
3. A view gives another wrapper of the same values.
4. Any other unpacks the weight for good, and runs on the inner tensor.

So an operator that sfc_blas does not know is PyTorch's own, on ordinary memory. While the compiler
traces a graph, a weight cannot change its form: the last way then reads a copy. A quantised weight
never changes its form, so it always does that, and refuses to be written to.
"""

import copy
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, SupportsIndex, TypeAlias

import torch
from torch import Tensor, nn

from .. import _core
from . import _private
from ._form import Form
from ._packing import Packing, lock
from ._product import PLAIN_TYPES

aten: Any = torch.ops.aten
Function: TypeAlias = Callable[..., Any]

# By operator. Each returns the result, or else NotImplemented. A product that the engine cannot
# run returns a string instead, which says why and is counted as a fallback.
OPERATORS: dict[Any, Function] = {}

# These read a tensor's shape, dtype and device, but not its values.
_LIKE_A_TENSOR = {
    aten.empty_like, aten.full_like, aten.ones_like, aten.rand_like, aten.randn_like,
    aten.zeros_like, aten.new_empty, aten.new_empty_strided, aten.new_full, aten.new_ones,
    aten.new_zeros, aten.is_same_size,
}  # fmt: skip

# PyTorch 2.6 reuses a graph after a weight has changed its form. 2.7 and 2.8 are untested.
_COMPILES_PACKED = torch.__version__ >= "2.9"
_CAN_EXPORT = torch.__version__ >= "2.7"

_DATA: Any = Tensor.data
_OUR_ATTRIBUTES = "values_", "handed_out_", _private.PARAMETER_MARK


def implements(*operators: Any) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        OPERATORS.update(dict.fromkeys(operators, function))
        return function

    return register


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


class Weight(Tensor):
    """A weight, or a view of one."""

    # A packed weight shares a `Packing` with its views, and its strides say which part it is.
    values_: Packing | Tensor
    # A quantised one keeps the copy of its values whose address it has given out.
    handed_out_: torch.UntypedStorage | None = None

    __torch_function__ = _private.no_torch_function

    @classmethod
    def of_plain(cls, plain: Tensor) -> Self:
        """Return a wrapper that shares this tensor's memory."""
        weight = cls._like(plain, plain)
        if not weight.is_traced:
            _DATA.__set__(weight, plain)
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
        return isinstance(values := self.values_, Packing) and values.awaited_bits is not None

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
            _DATA.__set__(self, other)
            vars(self).pop("handed_out_", None)
            self.values_ = other.values_ if isinstance(other, Weight) else other
            if isinstance(other, Weight) and isinstance(self.values_, Tensor):
                self.values_ = self.values_.detach()  # so that each can change its own shape

    @property
    def data(self) -> Tensor:
        return _DATA.__get__(self)  # type: ignore[no-any-return]

    @data.setter
    def data(self, other: Tensor) -> None:
        if not isinstance(other, Tensor) or self.is_traced:
            _DATA.__set__(self, other)
        else:
            # Values of another shape are a new weight, as when a vocabulary grows.
            if getattr(other, "values_", None) is not self.values_ and other.shape == self.shape:
                _prepare_for_change("assignment or conversion", self)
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
        vars(leaf).update({k: x for k, x in vars(self).items() if k not in _OUR_ATTRIBUTES})
        return leaf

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
                copied = Packing(
                    values, packing.name, may_turn=True, awaited_bits=packing.awaited_bits
                )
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
        return _dispatch(operator, args, kwargs or {})


@_private.uncompiled
def _dispatch(operator: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    with _private.subclass_functions_disabled():
        result = OPERATORS.get(operator, operator.decompose)(*args, **kwargs)
        if isinstance(result, str):
            reason = f"its first product stayed with PyTorch ({result})"
            _private.tree_map_only(Weight, lambda each: each.stop_waiting(reason), args)
            call = operator, tuple(args), kwargs
            return _core.hand_back(operator.overloadpacket.__name__, result, _on_plain, call, {})
        if result is not NotImplemented:
            return result
        if operator.is_view and isinstance(args[0], Weight):
            return _view(operator, args, kwargs)
        if operator.overloadpacket in _LIKE_A_TENSOR:
            return operator(*_private.tree_map_only(Weight, _blank, args), **kwargs)
        return _on_plain(operator, args, kwargs)


def can_swap(parameter: Tensor) -> bool:
    """Tell whether it can change its class without anything being left with the old tensor."""
    return not (
        _private.is_referred_to(parameter)
        or _private.has_gradient_hooks(parameter)
        or weakref.getweakrefs(parameter)
    )


def _is_traced(tensor: Tensor) -> bool:
    return type(tensor) not in PLAIN_TYPES


def _blank(weight: Weight) -> Tensor:
    """Return a tensor like it, whose memory is never touched."""
    if weight.form is None:
        return weight.plain()
    return weight.inner_tensor.new_empty_strided(weight.shape, weight.stride(), dtype=weight.dtype)


def _view(operator: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    weight, *rest = args
    values = weight.values_  # Another thread may replace them, so they are read only once.
    shares_packing = isinstance(values, Packing) and not values.is_unpacked
    if shares_packing:
        maker = form.tensor if isinstance(form := values.values, Form) else form
        whole = maker.new_empty(values.shape, dtype=weight.dtype, device="meta")
        stand_in = whole.as_strided(weight.shape, weight.stride(), weight.storage_offset())
        result = operator(stand_in, *rest, **kwargs)
    else:
        result = operator(weight.plain(), *rest, **kwargs)
    first = result if isinstance(result, Tensor) else next(iter(result), weight)
    if first.dtype is not weight.dtype or first.is_neg() or first.is_conj():
        _refuse_if_traced(operator, weight)  # A wrapper cannot stand for such a view.
        result = _on_plain(operator, args, kwargs)
        if not weight.is_rounded or first.is_neg() or first.is_conj():
            return result
        # It is a view of a copy, so it too must refuse to be written to.
        whole = result.new_empty(0).set_(result.untyped_storage())
        values = Packing(whole, values.name, is_rounded=True)

    def wrapped(view: Tensor) -> Weight:
        return weight.of_packing(values, view) if shares_packing else weight.of_plain(view)  # type: ignore[no-any-return]

    if weight.is_traced:
        views = _private.tree_map_only(Tensor, wrapped, result)
        return _private.correct_aliasing(operator, tuple(args), dict(kwargs), views)
    if weight.is_inference() == torch.is_inference_mode_enabled():
        return wrapped(result) if isinstance(result, Tensor) else list(map(wrapped, result))
    with _private.unobserved(inference=weight.is_inference()):  # as PyTorch wants of a view
        return _private.tree_map_only(Tensor, wrapped, result)


def _on_plain(operator: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    written: list[Weight] = []
    _private.tree_map_only(
        Weight, written.append, _private.written_arguments(operator, args, kwargs)
    )
    for weight in written:
        _prepare_for_change(operator, weight)
        if weight.form is not None or torch.Tag.inplace_view in operator.tags:
            _refuse_if_traced(operator, weight)

    def operand(weight: Weight) -> Tensor:
        plain = weight.plain()
        if written or weight.is_traced or plain.is_inference() or not weight.requires_grad:
            return plain
        # Some of PyTorch's kernels look at this flag, and only then keep what backward needs.
        return plain.detach().requires_grad_()

    args, kwargs = _private.tree_map_only(Weight, operand, (args, kwargs))
    result = operator(*args, **kwargs)
    for weight in written:
        if not weight.is_traced:
            weight.take_over(weight.plain())  # whose shape or memory may have changed
    wrappers = {id(weight.plain()): weight for weight in written}
    return (
        _private.tree_map_only(Tensor, lambda x: wrappers.get(id(x), x), result)
        if written
        else result
    )


def _refuse_if_traced(operator: Any, weight: Weight) -> None:
    if weight.is_traced:
        raise RuntimeError(
            f"a compiled or exported graph cannot apply {operator} to an accelerated weight;"
            " call sfc_blas.torch.restore(model) first"
        )


def _prepare_for_change(change: Any, weight: Weight) -> None:
    weight.stop_waiting(f"it was changed before its first product ({change})")
    if weight.is_rounded:
        raise RuntimeError(
            f"a quantised weight cannot be changed or trained ({change}), because it holds only"
            " rounded values; call sfc_blas.torch.restore(model) first"
        )


def _unpack_before_sharing(tensor: Tensor, source: Tensor) -> Any:
    """``tensor.data = source`` asks this, then takes the source's memory without an operator."""
    if isinstance(source, Weight) and not isinstance(tensor, Weight) and not source.is_traced:
        _prepare_for_change("sharing its memory", source)
        source.plain()
    return _private.can_share_data.decompose(tensor, source)


# Only tensor subclasses have this dispatch key, so ordinary tensors are not affected.
_library = torch.library.Library("aten", "IMPL")  # type: ignore[no-untyped-call]
_library.impl(_private.can_share_data, _unpack_before_sharing, "PythonTLSSnapshot")  # type: ignore[no-untyped-call]
