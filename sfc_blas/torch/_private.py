"""Every private name of PyTorch that sfc_blas uses. A version that lacks one is refused here."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from operator import attrgetter
from typing import Any

import torch
from torch import Tensor


def _find(module: str, name: str) -> Any:
    try:
        return attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        raise ImportError(
            f"sfc_blas.torch needs {module}.{name}, which PyTorch {torch.__version__} lacks;"
            " install a newer sfc_blas or an older PyTorch"
        ) from None


# These are the protocol for tensor subclasses, as PyTorch's "Extending PyTorch" describes it.
make_wrapper = _find("torch", "Tensor._make_wrapper_subclass")
no_torch_function = _find("torch._C", "_disabled_torch_function_impl")
subclass_functions_disabled = _find("torch._C", "DisableTorchFunctionSubclass")
correct_aliasing = _find("torch.utils._python_dispatch", "return_and_correct_aliasing")
tree_map_only = _find("torch.utils._pytree", "tree_map_only")

# Makes C++ code that asks for the tensor's address raise an error, rather than get a null pointer.
forbid_address = _find("torch._C", "_set_throw_on_mutable_data_ptr")
function_modes = _find("torch.overrides", "_get_current_function_mode_stack")
is_autocast_on = _find("torch._C", "_is_any_autocast_enabled")
jit_trace = _find("torch._C", "_get_tracing_state")

# Operators that PyTorch's own layers call, and the one that `tensor.data = other` consults.
fused_attention = _find("torch", "ops.aten._native_multi_head_attention.default")
fused_encoder_layer = _find("torch", "ops.aten._transformer_encoder_layer_fwd.default")
addmm_activation = _find("torch", "ops.aten._addmm_activation.default")
can_share_data = _find("torch", "ops.aten._has_compatible_shallow_copy_type.default")
grouped_mm = getattr(torch.ops.aten, "_grouped_mm", None)  # Older versions have none.

# `nn.Parameter` marks an instance of a tensor subclass with this attribute.
PARAMETER_MARK = "_is_param"

_set_jit_trace = _find("torch._C", "_set_tracing_state")
_disable_dynamo = _find("torch", "_disable_dynamo")
_mode_count = _find("torch._C", "_len_torch_dispatch_stack")
_modes_disabled = _find("torch.utils._python_dispatch", "_disable_current_modes")
_is_in_torch_func = _find("torch._C", "_are_functorch_transforms_active")
_compiler_context = _find("torch._guards", "TracingContext.try_get")
_tensor_references = _find("torch", "Tensor._use_count")
_storage_references = _find("torch._C", "_storage_Use_Count")
_find("torch", "Tensor._post_accumulate_grad_hooks")
_find("torch.autograd.forward_ad", "_current_level")
_forward_ad: Any = torch.autograd.forward_ad


def is_transformed() -> bool:
    """Tell whether torch.func or forward-mode autograd is at work. Dynamo can trace this."""
    return bool(_is_in_torch_func() or _forward_ad._current_level >= 0)


def is_observed() -> bool:
    """Tell whether a transform, a dispatch mode or a trace must see each operator."""
    return bool(_mode_count() or is_transformed() or jit_trace() is not None)


def uncompiled(function: Any) -> Any:
    """Keep Dynamo out of a function, without importing Dynamo, which takes seconds."""
    guarded = _disable_dynamo(function)
    return lambda *args: (guarded if "torch._dynamo" in sys.modules else function)(*args)


def is_compiler_at_work() -> bool:
    return torch.compiler.is_compiling() or _compiler_context() is not None


def inductor_interface() -> tuple[Any, Any] | None:
    """Return Inductor's configuration and its base class for passes. We can do without them."""
    try:
        _find("torch._inductor.config", "post_grad_custom_pre_pass")
        pass_type = _find("torch._inductor.custom_graph_pass", "CustomGraphPass")
    except ImportError:
        return None
    return sys.modules["torch._inductor.config"], pass_type


@contextmanager
def unobserved(*, inference: bool) -> Iterator[None]:
    """Make real tensors that no mode or trace records. They are inference tensors if so told."""
    with ExitStack() as undo:
        if (trace := jit_trace()) is not None:
            _set_jit_trace(None)
            undo.callback(_set_jit_trace, trace)
        if _mode_count() or is_compiler_at_work():
            undo.enter_context(_modes_disabled())
        with torch.inference_mode(inference), torch.no_grad():
            yield


def is_referred_to(tensor: Tensor) -> bool:
    """Tell whether a view, a recorded graph or other C++ code holds this tensor."""
    return bool(_tensor_references(tensor) > 1)


def has_gradient_hooks(tensor: Any) -> bool:
    return bool(tensor._backward_hooks or tensor._post_accumulate_grad_hooks)


def forget_gradient_hooks(tensor: Any) -> None:
    """Drop the empty tables that loading leaves. After a swap, PyTorch would ignore them."""
    tensor._backward_hooks = tensor._post_accumulate_grad_hooks = None


def references_to_memory(tensor: Tensor) -> tuple[int, int]:
    """Count the references to a tensor's storage, from C++ and from Python."""
    storage = tensor.untyped_storage()
    return _storage_references(storage._cdata), sys.getrefcount(storage)


def written_arguments(operator: Any, args: Any, kwargs: Any) -> list[Any]:
    """Return the arguments that an operator changes."""
    parameters = operator._schema.arguments
    given = dict(zip((p.name for p in parameters), args, strict=False)) | kwargs
    return [given.get(p.name) for p in parameters if p.alias_info and p.alias_info.is_write]


def remove_forward_hooks(module: Any, function: Any) -> None:
    for key in [key for key, hook in module._forward_hooks.items() if hook is function]:
        del module._forward_hooks[key], module._forward_hooks_with_kwargs[key]
