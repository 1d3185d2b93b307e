"""What each of PyTorch's operators does with a weight.

Autograd, autocast and the other layers of PyTorch treat the wrapper as any tensor, and every
operator then arrives at `dispatch`. There it takes the first of these ways that is open:

1. An operator in the table runs on the engine.
2. One that PyTorch defines in terms of others is taken apart.
3. A view gives another wrapper of the same values.
4. Any other unpacks the weight for good, and runs on the inner tensor.

So an operator that sfc_blas does not know is PyTorch's own, on ordinary memory. While the compiler
traces a graph, a weight cannot change its form: the last way then reads a copy. A quantised weight
never changes its form, so it always does that, and refuses to be written to.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor

from .. import _core
from . import _private
from ._form import Form
from ._packing import Packing
from ._wrapper import Wrapper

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


def implements(*operators: Any) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        OPERATORS.update(dict.fromkeys(operators, function))
        return function

    return register


@_private.uncompiled
def dispatch(operator: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    with _private.subclass_functions_disabled():
        result = OPERATORS.get(operator, operator.decompose)(*args, **kwargs)
        if isinstance(result, str):
            reason = f"its first product stayed with PyTorch ({result})"
            _private.tree_map_only(Wrapper, lambda each: each.stop_waiting(reason), args)
            call = operator, tuple(args), kwargs
            return _core.hand_back(operator.overloadpacket.__name__, result, _on_plain, call, {})
        if result is not NotImplemented:
            return result
        if operator.is_view and isinstance(args[0], Wrapper):
            return _view(operator, args, kwargs)
        if operator.overloadpacket in _LIKE_A_TENSOR:
            return operator(*_private.tree_map_only(Wrapper, _blank, args), **kwargs)
        return _on_plain(operator, args, kwargs)


def _blank(weight: Wrapper) -> Tensor:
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

    def wrapped(view: Tensor) -> Wrapper:
        return weight.of_packing(values, view) if shares_packing else weight.of_plain(view)  # type: ignore[no-any-return]

    if weight.is_traced:
        views = _private.tree_map_only(Tensor, wrapped, result)
        return _private.correct_aliasing(operator, tuple(args), dict(kwargs), views)
    if weight.is_inference() == torch.is_inference_mode_enabled():
        return wrapped(result) if isinstance(result, Tensor) else list(map(wrapped, result))
    with _private.unobserved(inference=weight.is_inference()):  # as PyTorch wants of a view
        return _private.tree_map_only(Tensor, wrapped, result)


def _on_plain(operator: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    written: list[Wrapper] = []
    _private.tree_map_only(
        Wrapper, written.append, _private.written_arguments(operator, args, kwargs)
    )
    for weight in written:
        prepare_for_change(operator, weight)
        if weight.form is not None or torch.Tag.inplace_view in operator.tags:
            _refuse_if_traced(operator, weight)

    def operand(weight: Wrapper) -> Tensor:
        plain = weight.plain()
        if written or weight.is_traced or plain.is_inference() or not weight.requires_grad:
            return plain
        # Some of PyTorch's kernels look at this flag, and only then keep what backward needs.
        return plain.detach().requires_grad_()

    args, kwargs = _private.tree_map_only(Wrapper, operand, (args, kwargs))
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


def _refuse_if_traced(operator: Any, weight: Wrapper) -> None:
    if weight.is_traced:
        raise RuntimeError(
            f"a compiled or exported graph cannot apply {operator} to an accelerated weight;"
            " call sfc_blas.torch.restore(model) first"
        )


def prepare_for_change(change: Any, weight: Wrapper) -> None:
    weight.stop_waiting(f"it was changed before its first product ({change})")
    if weight.is_rounded:
        raise RuntimeError(
            f"a quantised weight cannot be changed or trained ({change}), because it holds only"
            " rounded values; call sfc_blas.torch.restore(model) first"
        )


def _unpack_before_sharing(tensor: Tensor, source: Tensor) -> Any:
    """``tensor.data = source`` asks this, then takes the source's memory without an operator."""
    if isinstance(source, Wrapper) and not isinstance(tensor, Wrapper) and not source.is_traced:
        prepare_for_change("sharing its memory", source)
        source.plain()
    return _private.can_share_data.decompose(tensor, source)


# Only tensor subclasses have this dispatch key, so ordinary tensors are not affected.
_library = torch.library.Library("aten", "IMPL")  # type: ignore[no-untyped-call]
_library.impl(_private.can_share_data, _unpack_before_sharing, "PythonTLSSnapshot")  # type: ignore[no-untyped-call]
