"""Arrays of other libraries: read as NumPy views, with results given back in kind.

No array library is imported here: whoever holds one's array has imported it already.
"""

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any

import array_api_compat
import numpy as np
from numpy.typing import NDArray

from . import dlpack
from .dtypes import load_ml_dtypes


def _not_on_cpu(device: object) -> TypeError:
    return TypeError(
        f"sfc_blas computes on the CPU, but an array is on device {device}; "
        "move it to the CPU first"
    )


def _package_of(array: object) -> str:
    return type(array).__module__.partition(".")[0]


def _pretends_a_device(array: Any) -> bool:
    """Tell whether it is on one of array-api-strict's test devices, which DLPack calls the CPU."""
    library = _package_of(array)
    return library == "array_api_strict" and array.device != sys.modules[library].Device()


def _read_only_values(array: Any) -> NDArray[Any]:
    """Read an array that does not share its memory. A write to this could be lost."""
    values = np.asarray(array) if hasattr(array, "__array__") else np.from_dlpack(array)
    if values.dtype.kind in "iu" and "float" in str(getattr(array, "dtype", "")).lower():
        raise TypeError(f"cannot read an array of {array.dtype}: it shows itself as {values.dtype}")
    values = values.view()
    values.flags.writeable = False
    return values


class _Library:
    """Any library that follows the Array API standard."""

    def __init__(self, example: Any) -> None:
        self.example = example

    def view(self, array: Any) -> NDArray[Any]:
        """Return a NumPy array on the same memory, or else a read-only one."""
        if (device := array.__dlpack_device__())[0] != dlpack.CPU or _pretends_a_device(array):
            raise _not_on_cpu(getattr(array, "device", device))
        # `__array__` comes last, as it may copy the values or show their bits as another dtype.
        try:
            return dlpack.view(array)
        except (BufferError, RuntimeError, TypeError, ValueError):
            return _read_only_values(array)

    def adopt(self, result: NDArray[Any]) -> Any:
        """Return the library's own kind of array."""
        xp = array_api_compat.array_namespace(self.example)
        return xp.asarray(result, device=self.example.device)

    def numpy_dtype(self, dtype: Any) -> Any:
        """Translate one of the library's dtypes; leave any other as it is."""
        try:
            return np.dtype(dtype)
        except TypeError:
            xp = array_api_compat.array_namespace(self.example)
            return self.view(xp.empty(0, dtype=dtype)).dtype

    def written(self, array: Any, view: NDArray[Any]) -> None:
        """Finish a write to `array` that went through `view`."""


class _Wrapped(_Library):
    """The arrays of `sfc_blas.asarray`, which hold any of NumPy's dtypes."""

    def view(self, array: Any) -> NDArray[Any]:
        return np.asarray(array)


class _Torch(_Library):
    """PyTorch, whose bfloat16 and float8 cross over as integers of the same width."""

    def view(self, array: Any) -> NDArray[Any]:
        torch = sys.modules["torch"]
        if not array.is_cpu:
            raise _not_on_cpu(array.device)
        if array.layout != torch.strided:
            raise TypeError(f"sfc_blas takes dense tensors, not {array.layout}")
        if (array.requires_grad and torch.is_grad_enabled()) or (
            torch.autograd.forward_ad.unpack_dual(array).tangent is not None
        ):
            raise RuntimeError(
                "a tensor requires grad, and sfc_blas records no gradient; "
                "pass tensor.detach() or call under torch.no_grad()"
            )
        if (dtype := self._extension_dtype(array.dtype)) is None:
            # `force` copies only a lazy conjugate or negation, which is not in memory yet.
            return array.numpy(force=True)  # type: ignore[no-any-return]
        array = array.detach().resolve_neg()
        bits = array.view(getattr(torch, f"int{8 * array.element_size()}"))
        return bits.numpy().view(dtype)  # type: ignore[no-any-return]

    def adopt(self, result: NDArray[Any]) -> Any:
        torch = sys.modules["torch"]
        if result.dtype.type.__module__ != "ml_dtypes":
            return torch.from_numpy(result)
        bits = torch.from_numpy(result.view(f"i{result.itemsize}"))
        return bits.view(getattr(torch, result.dtype.name))

    def numpy_dtype(self, dtype: Any) -> Any:
        if not isinstance(dtype, sys.modules["torch"].dtype):
            return dtype
        return np.dtype(self._extension_dtype(dtype) or str(dtype).removeprefix("torch."))

    def written(self, array: Any, view: NDArray[Any]) -> None:
        if array.is_conj() or array.is_neg():
            array.copy_(self.adopt(view))
        else:  # Autograd must notice if it had saved the old values.
            sys.modules["torch"].autograd.graph.increment_version(array)

    @staticmethod
    @functools.cache
    def _extension_dtype(dtype: object) -> Any:
        name = str(dtype).removeprefix("torch.")
        return None if hasattr(np, name) else getattr(load_ml_dtypes(), name, None)


class _Jax(_Library):
    """JAX, whose views are read-only."""

    def view(self, array: Any) -> NDArray[Any]:
        if isinstance(array, sys.modules["jax"].core.Tracer):
            raise TypeError(
                "sfc_blas needs concrete arrays; it cannot be traced by "
                "jax.jit, jax.grad or jax.vmap"
            )
        for device in array.devices():
            if device.platform != "cpu":
                raise _not_on_cpu(device)
        return np.asarray(array)

    def adopt(self, result: NDArray[Any]) -> Any:
        jax = sys.modules["jax"]
        device = min(self.example.devices(), key=lambda device: device.id)
        with jax.default_device(device):
            return jax.device_put(result, device if self.example.committed else None)


@functools.lru_cache(maxsize=256)
def _is_foreign_type(kind: type) -> bool:
    return hasattr(kind, "__dlpack__") and not issubclass(kind, np.ndarray)


def any_foreign(values: Iterable[object]) -> bool:
    """Tell whether any of the values is an array of another library."""
    # Small products would notice a function call for each value, so ndarrays and None skip it.
    for value in values:
        kind: type = type(value)
        if kind is not np.ndarray and value is not None and _is_foreign_type(kind):
            return True
    return False


def _library_of(array: object) -> _Library:
    if _package_of(array) == "sfc_blas":
        return _Wrapped(array)
    if array_api_compat.is_torch_array(array):
        return _Torch(array)
    if array_api_compat.is_jax_array(array):
        return _Jax(array)
    return _Library(array)


def as_numpy(value: Any) -> Any:
    """Return a NumPy view of a foreign array, and anything else unchanged."""
    kind: type = type(value)
    return _library_of(value).view(value) if _is_foreign_type(kind) else value


def _result_library(values: Iterable[Any]) -> _Library | None:
    """Return the one library that the foreign arrays share, if they name any."""
    examples: dict[type, Any] = {type(value): value for value in values}
    arrays = [
        value
        for kind, value in examples.items()
        if _is_foreign_type(kind) and array_api_compat.is_array_api_obj(value)
    ]
    if len(arrays) > 1:
        modules = {array_api_compat.array_namespace(array).__name__ for array in arrays}
        if len(modules) > 1:
            names = sorted(module.removeprefix("array_api_compat.") for module in modules)
            raise TypeError(f"cannot mix arrays of {' and '.join(names)} in one product")
    return _library_of(arrays[0]) if arrays else None


def _adopted(library: _Library, result: Any) -> Any:
    """Return the library's own arrays in place of NumPy's, also within a tuple."""
    if isinstance(result, tuple):
        return getattr(result, "_make", tuple)(_adopted(library, each) for each in result)
    is_plain = type(result) is np.ndarray or isinstance(result, np.generic)
    return library.adopt(np.asarray(result)) if is_plain else result


def call_on_views(function: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
    """Call `function` with NumPy views in place of foreign arrays.

    The result is the option `out`, or the option `c` if that was overwritten, or else a new
    array of the arguments' library.
    """
    views = [as_numpy(value) for value in args]
    settings: dict[str, Any] = {name: as_numpy(value) for name, value in options.items()}
    library = _result_library((*args, *options.values()))
    for name in ("dtype", "out_dtype"):
        if library and settings.get(name) is not None:
            settings[name] = library.numpy_dtype(settings[name])

    result = function(*views, **settings)

    name = "out" if "out" in options else "c"
    target = options.get(name)
    view: Any = settings.get(name)
    if target is not view and (name == "out" or np.may_share_memory(result, view)):
        _library_of(target).written(target, view)
    if target is not None and (name == "out" or result is view):
        return target
    return _adopted(library, result) if library else result
