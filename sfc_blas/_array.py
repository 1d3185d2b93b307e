"""An array whose products run on the engine, and which is NumPy's in all else.

It holds an ndarray instead of deriving from it, because array-api-compat gives every
subclass NumPy's namespace, and with it NumPy's products. It holds NumPy's scalars too:
to the Array API those are 0-d arrays, which must name the same namespace.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._base.foreign import as_numpy
from ._contractions.dots import dot, inner, matmul_as_numpy, matrix_power, multi_dot, tensordot
from ._contractions.einsum import einsum
from ._linalg import numpy_style, spectral
from ._products.matmul import hand_back

# The `axes` that NumPy passes for `matrix @= b` and `vector @= b`, by the rank of the left.
_IN_PLACE_AXES = {2: [(-2, -1), (-2, -1), (-2, -1)], 1: [(-1,), (-2, -1), (-1,)]}


def _matmul_ufunc(a: Any, b: Any, /, out: Any = None, **options: Any) -> Any:
    """Stand in for `numpy.matmul`, which keeps the calls that use its other options."""
    remaining = dict(options)
    if (
        "axes" in options
        and np.ndim(b) >= 2
        and options["axes"] == _IN_PLACE_AXES.get(min(np.ndim(a), 2))
    ):
        del remaining["axes"]
    if remaining:
        return hand_back(np.matmul, a, b, out=out, **options)
    return matmul_as_numpy(a, b, out[0] if isinstance(out, tuple) and len(out) == 1 else out)


def _matmul_operator(a: Any, b: Any) -> Any:
    if isinstance(a, np.ndarray | list | tuple) and isinstance(b, np.ndarray | list | tuple):
        return matmul_as_numpy(a, b)
    return a @ b  # A packed or sparse matrix, say, which has an operator of its own.


def _matmul_in_place(a: Any, b: Any) -> Any:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray | list | tuple) and np.ndim(b) >= 2:
        return matmul_as_numpy(a, b, a)
    a @= b
    return a


def _linalg_tensordot(x1: Any, x2: Any, /, *, axes: Any = 2) -> Any:
    return tensordot(x1, x2, axes)


# NumPy's functions, and what runs in their place.
PRODUCTS: dict[Any, Callable[..., Any]] = {
    np.matmul: _matmul_ufunc,
    np.dot: dot,
    np.inner: inner,
    np.tensordot: tensordot,
    np.einsum: einsum,
    np.linalg.matmul: _matmul_ufunc,
    np.linalg.tensordot: _linalg_tensordot,
    np.linalg.multi_dot: multi_dot,
    np.linalg.matrix_power: matrix_power,
    **{
        getattr(np.linalg, ours.__name__): ours
        for ours in numpy_style.FUNCTIONS + spectral.FUNCTIONS
        if ours not in spectral.WITH_OWN_SIGNS
    },
}


def _unwrap(value: Any, origins: dict[int, Any]) -> Any:
    """Strip the wrappers from an argument, noting in `origins` what each one held."""
    if isinstance(value, Array):
        origins[id(value._data)] = value
        return value._data
    if type(value) in (list, tuple):
        return type(value)([_unwrap(item, origins) for item in value])
    return value


def _wrap(value: Any, origins: dict[int, Any]) -> Any:
    """Wrap the arrays in a result. One that was an argument gets its own wrapper back."""
    if id(value) in origins:
        return origins[id(value)]
    if type(value) is np.ndarray or (
        isinstance(value, np.generic) and not isinstance(value, np.flexible)
    ):
        return Array(value)
    if type(value) in (list, tuple):
        return type(value)([_wrap(item, origins) for item in value])
    if isinstance(value, tuple) and hasattr(value, "_make"):  # A named tuple.
        return value._make(_wrap(item, origins) for item in value)
    return value


def call_unwrapped(function: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
    """Call a function of NumPy arrays with wrapped ones, and wrap its result."""
    origins: dict[int, Any] = {}
    out = options.get("out")
    for target in out if isinstance(out, tuple) else (out,):
        if isinstance(target, np.ndarray):  # A plain `out` stays plain.
            origins[id(target)] = target
    args = _unwrap(args, origins)
    options = {name: _unwrap(value, origins) for name, value in options.items()}
    return _wrap(function(*args, **options), origins)


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *args: call_unwrapped(function, self, *args)


def _reflected(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: call_unwrapped(function, other, self)


def _conversion(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *args: function(self._data, *args)


class Array:
    """A NumPy array whose products run on the engine; `asarray` makes one."""

    __slots__ = ("__weakref__", "_data")
    _data: Any
    _load_namespace: ClassVar[Callable[[], ModuleType]]  # The package sets it.

    def __init__(self, data: NDArray[Any] | np.generic) -> None:
        object.__setattr__(self, "_data", data)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._data, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
        function = PRODUCTS.get(ufunc, ufunc) if method == "__call__" else getattr(ufunc, method)
        return call_unwrapped(function, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in PRODUCTS:
            function = PRODUCTS[function]
        elif all(issubclass(kind, Array) or kind is np.ndarray for kind in types):
            # Call the implementation directly. Dispatching again would loop forever on a wrapper
            # that we could not unwrap, such as one inside a deque.
            function = getattr(function, "_implementation", function)
        return call_unwrapped(function, *args, **options)

    def __array_namespace__(self, /, *, api_version: str | None = None) -> ModuleType:
        namespace = Array._load_namespace()
        newest = namespace.__array_api_version__
        if api_version not in (None, *(f"{year}.12" for year in range(2021, int(newest[:4]) + 1))):
            raise ValueError(f"Array API version {api_version!r} is not one of 2021.12 to {newest}")
        return namespace

    def __dlpack__(
        self,
        /,
        *,
        stream: Any = None,
        max_version: Any = None,
        dl_device: Any = None,
        copy: Any = None,
    ) -> Any:
        data = np.asarray(self._data)
        return data.__dlpack__(
            stream=stream, max_version=max_version, dl_device=dl_device, copy=copy
        )

    def __dlpack_device__(self) -> tuple[int, int]:
        return np.asarray(self._data).__dlpack_device__()

    def __getattr__(self, name: str) -> Any:
        # Private names are not passed on, since `__array_interface__` would let NumPy bypass the
        # wrapper.
        if name.startswith("_"):
            raise AttributeError(f"'Array' object has no attribute {name!r}")
        data = self._data if hasattr(self._data, name) else np.asarray(self._data)
        attribute = getattr(data, name)
        if callable(attribute):
            return functools.partial(
                call_unwrapped, getattr(type(data), name), self if data is self._data else data
            )
        return _wrap(attribute, {})

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._data, name, _unwrap(value, {}))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(x for x in dir(self._data) if x[0] != "_")})

    def __setitem__(self, key: Any, value: Any) -> None:
        # To the Array API a scalar is a 0-d array, and so can be written.
        object.__setattr__(self, "_data", np.asarray(self._data))
        self._data[_unwrap(key, {})] = _unwrap(value, {})

    def __iter__(self) -> Iterator[Any]:
        return (_wrap(item, {}) for item in self._data)

    def __repr__(self) -> str:
        return f"sfc_blas.asarray({self._data!r})".replace("\n ", "\n" + " " * 18)

    def __reduce__(self) -> tuple[Any, ...]:
        return Array, (self._data,)

    def __copy__(self) -> Array:
        return Array(self._data.__copy__())

    def dot(self, b: Any, /, out: Any = None) -> Any:
        """Dot product, as `numpy.ndarray.dot`."""
        return call_unwrapped(dot, self, b, out=out)

    def to_device(self, device: Any, /, *, stream: Any = None) -> Array:
        """Return the array itself: "cpu" is the only device."""
        np.asarray(self._data).to_device(device, stream=stream)
        return self

    def __matmul__(self, other: Any) -> Any:
        a, b = self._data, other._data if isinstance(other, Array) else other
        if type(a) is type(b) is np.ndarray:  # Unwrapping takes longer than a small product.
            return _wrap(matmul_as_numpy(a, b), {})
        return call_unwrapped(_matmul_operator, self, other)

    __rmatmul__ = _reflected(_matmul_operator)
    __imatmul__ = _method(_matmul_in_place)
    __divmod__ = _method(divmod)
    __rdivmod__ = _reflected(divmod)
    __round__ = _method(round)


def _define_operators() -> None:
    """Give `Array` the other operators and conversions of what it holds."""
    arithmetic = "add", "sub", "mul", "truediv", "floordiv", "mod", "pow"
    for name in (*arithmetic, "lshift", "rshift", "and", "or", "xor"):
        setattr(Array, f"__{name}__", _method(getattr(operator, f"__{name}__")))
        setattr(Array, f"__r{name}__", _reflected(getattr(operator, f"__{name}__")))
        setattr(Array, f"__i{name}__", _method(getattr(operator, f"__i{name}__")))
    comparisons = "lt", "le", "eq", "ne", "gt", "ge"
    for name in (*comparisons, "neg", "pos", "abs", "invert", "getitem", "contains"):
        setattr(Array, f"__{name}__", _method(getattr(operator, name)))
    for convert in (bool, int, float, complex, str, format, hash, len, operator.index, math.trunc):
        setattr(Array, f"__{convert.__name__}__", _conversion(convert))


_define_operators()


def asarray(
    a: Any,
    /,
    dtype: DTypeLike | None = None,
    *,
    device: str | None = None,
    copy: bool | None = None,
) -> Any:
    """Wrap an array, without a copy, so that its products run on the engine.

    ``@``, `numpy.matmul`, `dot`, `inner`, `tensordot`, `einsum`, `linalg.multi_dot` and
    `linalg.matrix_power` run here, and so do the functions that `sfc_blas.linalg` has from
    NumPy, apart from `eigh` and `svd`, whose signs would change. Everything else is NumPy's and
    returns wrapped arrays. `numpy.asarray` unwraps, also without a copy.

    Parameters
    ----------
    a : array_like
        A CPU array of any library, or whatever `numpy.asarray` takes.
    dtype : dtype, optional
        Convert to this type.
    device : {"cpu", None}, optional
        For the Array API.
    copy : bool, optional
        True always copies, False raises ValueError if it would have to.

    Returns
    -------
    array
        An array whose Array API namespace is `sfc_blas.namespace`.
    """
    source = a if isinstance(a, Array) else as_numpy(a)
    return call_unwrapped(np.asarray, source, dtype=dtype, device=device, copy=copy)
