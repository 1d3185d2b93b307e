"""Parameters that answer products themselves, whichever module multiplies by them.

A parameter stays the same Python object, and only changes its class. While it is packed, a shell
without memory takes the place of its tensor. Anything but a product, a view or a question about its
shape puts the tensor back first, so there is no second copy, and nothing that could go stale.
"""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from types import FunctionType
from typing import Any, SupportsIndex

import torch
from torch import Tensor, nn
from torch._C import DisableTorchFunctionSubclass
from torch.compiler import is_dynamo_compiling
from torch.utils._pytree import tree_map_only

from .. import _core
from .._base.memory import return_freed_memory
from ._linear import UNREADABLE, Part, has_gradient
from ._operators import PRODUCTS, UNUSUAL, embedding, named
from ._packing import Packing, can_give_up_memory, lock, pack

Function = Callable[..., Any]
Options = Mapping[str, Any]


_VIEWS = named("T mT t transpose permute select unbind chunk split __getitem__")
_QUESTIONS = named(
    "device dtype grad grad_fn is_cpu is_cuda is_leaf is_meta is_mps is_nested is_quantized "
    "is_sparse is_xpu itemsize layout nbytes ndim requires_grad shape __len__ dim element_size "
    "get_device is_complex is_contiguous is_floating_point ndimension nelement numel size stride "
    "_has_compatible_shallow_copy_type"
)
# These take only the dtype and the device of a weight, unless they convert it.
_CASTS = named(
    "to type_as cpu float double half bfloat16 contiguous new_empty new_full new_ones new_zeros"
)
_FREEZES = {Tensor.requires_grad_, Tensor.requires_grad.__set__}  # type: ignore[attr-defined]
_SET_DATA = Tensor.data.__set__  # type: ignore[attr-defined]

_CPU = torch.device("cpu")


def _answer(
    cls: type,
    function: Function,
    types: Any,
    args: Sequence[Any] = (),
    kwargs: Options | None = None,
) -> Any:
    """Serve as `__torch_function__` for all the classes below."""
    kwargs = kwargs or {}
    if function is nn.functional.multi_head_attention_forward:
        return _without_asking(function)(*args, **kwargs)
    if function in (torch.autograd.grad, torch.autograd.backward):  # Checkpoints run products here.
        args, kwargs = tree_map_only(_SHELLS, unpacked, (args, kwargs))
        return _without_asking(function)(*args, **kwargs)
    if not is_dynamo_compiling() and not _KNOWN.issuperset(types):
        return _leave_to_another_subclass(function, args, kwargs)
    with DisableTorchFunctionSubclass():
        if is_dynamo_compiling():
            return function(*args, **kwargs)
        if ours := PRODUCTS.get(function):
            result = _try(ours, args, kwargs)
            if type(result) is str:
                return _multiply_plain(function, args, kwargs, result)
            return result
        if cls in _SHELLS:
            result = _without_unpacking(function, args, kwargs)
            if result is not NotImplemented:
                return result
        if function is Tensor.detach and sys._getframe(1).f_code is nn.Parameter.__new__.__code__:
            # That insists on a result of the argument's own class.
            release(args[0])
            return nn.Parameter(args[0].detach())
        if any(kind in _SHELLS for kind in types):
            args, kwargs = tree_map_only(_SHELLS, unpacked, (args, kwargs))
        result = function(*args, **kwargs)
        if function in _VIEWS and args and type(args[0]) in _PLAIN:
            return tree_map_only(Tensor, _marked, result)
        return result


class Weight(nn.Parameter):
    """A parameter with its ordinary memory."""

    __torch_function__: Any = classmethod(_answer)


class WeightView(Tensor):
    """A view of a `Weight`, such as its transpose, or one expert of a stack."""

    __torch_function__: Any = classmethod(_answer)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return self.as_subclass(Tensor).__reduce_ex__(protocol)  # type: ignore[no-untyped-call]

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.as_subclass(Tensor).__deepcopy__(memo)  # type: ignore[no-untyped-call]


def _dispatch(
    cls: type,
    function: Function,
    types: Any,
    args: Sequence[Any] = (),
    kwargs: Options | None = None,
) -> Any:
    """Serve what goes past `__torch_function__`, as `torch.tensor` and extensions in C++ do."""
    if function is torch.ops.prim.device.default:
        return _CPU
    args, kwargs = tree_map_only(_SHELLS, _behind_autograd, (args, kwargs or {}))
    return function(*args, **kwargs)


def _behind_autograd(shell: Any) -> Tensor:
    """Return its values. Autograd may have recorded the shell, which passes its gradient on."""
    part: Part = shell._part
    if type(shell) is PackedWeight and part.packing.form is not None and shell.requires_grad:
        with DisableTorchFunctionSubclass():
            shell.register_hook(lambda grad: torch.autograd.backward(unpacked(shell), grad))  # type: ignore[no-untyped-call]
    return part.of(part.packing.unpack())


class PackedWeight(nn.Parameter):
    """A parameter whose values are packed."""

    _part: Part
    _plain_class: type

    __torch_function__: Any = classmethod(_answer)
    __torch_dispatch__: Any = classmethod(_dispatch)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return unpacked(self).__reduce_ex__(protocol)  # type: ignore[no-untyped-call]

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self._plain_class(self._part.packing.copy(), self.requires_grad)

    # The compiler asks each subclass for this pair before it looks any further, and it must see an
    # ordinary parameter.
    __tensor_flatten__ = None

    @property
    def __tensor_unflatten__(self) -> None:
        if not torch.compiler.is_compiling() and torch._guards.TracingContext.try_get() is None:
            raise AttributeError("__tensor_unflatten__")
        unpacked(self)


class PackedView(Tensor):
    """A view of a `PackedWeight`."""

    _part: Part

    __torch_function__: Any = classmethod(_answer)
    __torch_dispatch__: Any = classmethod(_dispatch)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return unpacked(self).__reduce_ex__(protocol)  # type: ignore[no-untyped-call]

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return unpacked(self).__deepcopy__(memo)  # type: ignore[no-untyped-call]


_PLAIN = Weight, WeightView
_SHELLS = PackedWeight, PackedView
_KNOWN = {Tensor, *_PLAIN, *_SHELLS}


def adopt(parameter: nn.Parameter, *, is_linear: bool) -> None:
    """Pack a parameter if it can be. Our `Linear` takes one way round, and needs no help if not."""
    with lock, DisableTorchFunctionSubclass():
        if type(parameter) is PackedWeight and parameter._part.packing.form is not None:
            return
        release(parameter)
        plain_class = nn.Parameter if is_linear else Weight
        parameter.__class__ = plain_class
        if parameter._backward_hooks is not None or not can_give_up_memory(parameter):
            return
        form = pack(parameter, True) or (None if is_linear else pack(parameter, False))
        if form is None:
            return
        shape, strides = tuple(parameter.shape), parameter.stride()
        with torch.inference_mode(parameter.is_inference()):
            original = _shell(
                PackedWeight, shape, strides, parameter.dtype, parameter.requires_grad
            )
        packing = Packing(parameter, form)
        vars(parameter).update(
            _part=Part(packing, shape, strides, 0, original), _plain_class=plain_class
        )
        torch._C._swap_tensor_impl(parameter, original)
        parameter.__class__, original.__class__ = PackedWeight, nn.Parameter
    return_freed_memory()


def release(parameter: Tensor) -> None:
    """Make it an ordinary parameter again."""
    if type(unpacked(parameter)) is Weight:
        parameter.__class__ = nn.Parameter


def unpacked(x: Any) -> Tensor:
    """Return a tensor with memory: a parameter itself, or a real view for a packed one."""
    with lock:
        if type(x) is PackedView:
            return _marked(x._part.of(x._part.packing.unpack()))
        if type(x) is PackedWeight:
            _put_back(x)
    return x  # type: ignore[no-any-return]


def _put_back(weight: Any) -> None:
    part, original = weight._part, weight._part.parameter
    with DisableTorchFunctionSubclass():
        if weight._use_count() > 1:
            _behind_autograd(weight)
        part.packing.unpack()
        try:
            torch._C._swap_tensor_impl(weight, original)
        except RuntimeError:  # torch.jit.trace holds on to the shell, which then has to serve.
            return
        # The other object now has the shell, which C++ may still hold. Its hook goes with it.
        original._part = part._replace(parameter=None)
        original._backward_hooks, weight._backward_hooks = weight._backward_hooks, None
    weight.__class__, original.__class__ = weight._plain_class, PackedView
    del weight._part, weight._plain_class


def operand(x: Any) -> Any:
    """Return what the operators take for it."""
    if type(x) in _SHELLS and (part := vars(x).get("_part")) is not None:
        return part
    return x.as_subclass(Tensor) if type(x) in _PLAIN else x


def _leave_to_another_subclass(function: Function, args: Sequence[Any], kwargs: Options) -> Any:
    with DisableTorchFunctionSubclass():
        args, kwargs = tree_map_only(
            _PLAIN + _SHELLS, lambda x: unpacked(x).as_subclass(Tensor), (args, kwargs)
        )
    if function not in PRODUCTS:
        return function(*args, **kwargs)
    return _core.hand_back(function.__name__, UNREADABLE, function, tuple(args), dict(kwargs))


def _try(ours: Function, args: Sequence[Any], kwargs: Options) -> Any:
    if not _takes(ours, len(args), *kwargs):
        return UNUSUAL
    return ours(*map(operand, args), **kwargs and {k: operand(x) for k, x in kwargs.items()})


def _multiply_plain(function: Function, args: Sequence[Any], kwargs: Options, outcome: Any) -> Any:
    """Go on from a first try, whose `outcome` says why it failed."""
    if any(type(x) in _SHELLS for x in (*args, *kwargs.values())):
        args, kwargs = tree_map_only(_SHELLS, unpacked, (args, kwargs))
        outcome = _try(PRODUCTS[function], args, kwargs)
    if type(outcome) is not str:
        return outcome
    return _core.hand_back(function.__name__, outcome, function, tuple(args), dict(kwargs))


@cache
def _takes(function: Function, count: int, *names: str) -> bool:
    try:
        inspect.signature(function).bind(*range(count), **dict.fromkeys(names))
    except TypeError:
        return False
    return True


def _without_unpacking(function: Function, args: Sequence[Any], kwargs: Options) -> Any:
    """Return the result, or NotImplemented if it takes the plain values."""
    first = args[0] if args else None
    part = operand(first) if type(first) in _SHELLS else None
    whole = part.parameter if isinstance(part, Part) else None
    if function in _QUESTIONS:
        return function(
            *(x._part.parameter if type(x) is PackedWeight else x for x in args), **kwargs
        )
    if function in _FREEZES and whole is not None:
        function(whole, *args[1:], **kwargs)
        return function(*args, **kwargs)
    if function == _SET_DATA and args[1] is first:  # as `Module.to` does after a cast in vain
        return None
    if function in _VIEWS and isinstance(part, Part):
        return _view(function, part, args[1:], kwargs)
    if function in _CASTS and args:
        samples = [
            torch.empty(0, dtype=x.dtype, device="cpu") if type(x) in _SHELLS else x for x in args
        ]
        result = function(*samples, **kwargs)
        if part is None or function.__name__.startswith("new_"):
            return result
        return first if result is samples[0] and whole is not None else NotImplemented
    if function is nn.functional.embedding and isinstance(table := operand(args[1]), Part):
        rows = embedding(args[0], table, *args[2:], **kwargs)
        return NotImplemented if rows is None else rows
    return NotImplemented


def _view(function: Function, part: Part, args: Sequence[Any], kwargs: Options) -> Any:
    """Take the view of a stand-in, which tells its place."""
    if part.packing.form is None or has_gradient(None, part):
        return NotImplemented
    if function is Tensor.__getitem__:
        (index,) = args
        if type(index) is Tensor and index.ndim == 0 and index.dtype is torch.int64:
            index = int(index)
        if any(type(i) not in (int, slice) for i in (index if type(index) is tuple else [index])):
            return NotImplemented
        args = (index,)
    plain = part.packing.plain
    stand_in = part.of(torch.empty(plain.shape, dtype=plain.dtype, device="meta"))

    def packed(view: Tensor) -> Tensor:
        shell = _shell(PackedView, view.shape, view.stride(), view.dtype, False)
        shell._part = Part(
            part.packing, tuple(view.shape), view.stride(), int(view.storage_offset())
        )
        return shell  # type: ignore[no-any-return]

    return tree_map_only(Tensor, packed, function(stand_in, *args, **kwargs))


def _shell(
    cls: Any, shape: Sequence[int], strides: Sequence[int], dtype: torch.dtype, requires_grad: bool
) -> Any:
    # It only says that it is on the CPU. Otherwise `other.data = weight`, which asks nobody, would
    # take its null memory and crash later, instead of being refused.
    return Tensor._make_wrapper_subclass(
        cls,
        shape,
        strides,
        dtype=dtype,
        device=torch.device("meta"),
        dispatch_device=True,
        requires_grad=requires_grad,
    )


def _marked(view: Tensor) -> Tensor:
    return view.as_subclass(WeightView) if view._is_view() and view.ndim >= 2 else view


@cache
def _without_asking(function: Any) -> Function:
    """Return one of PyTorch's, made to go on to its products instead of asking us again."""
    scope = function.__globals__ | {"has_torch_function": lambda _: False}
    twin = FunctionType(function.__code__, scope, function.__name__, function.__defaults__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin
