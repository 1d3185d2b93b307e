"""Fill a module with array-api-compat's NumPy functions, made to work on our arrays."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from .._array import PRODUCTS, call_unwrapped
from .._linalg.spectral import WITH_OWN_SIGNS

# Found by name, since array-api-compat has wrappers of its own around some of them.
_PRODUCTS = {original.__name__: ours for original, ours in reversed(PRODUCTS.items())}
_PRODUCTS |= {ours.__name__: ours for ours in WITH_OWN_SIGNS}


def _adapted(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    target = _PRODUCTS.get(name, function)

    @functools.wraps(function, updated=())
    def adapted(*args: Any, **options: Any) -> Any:
        return call_unwrapped(target, *args, **options)

    if isinstance(function, np.ufunc):
        for method in ("accumulate", "at", "outer", "reduce", "reduceat"):
            setattr(adapted, method, _adapted(method, getattr(function, method)))
    return adapted


def mirror(source: ModuleType, module: dict[str, Any]) -> list[str]:
    """Define the public names of `source` in `module`, and return them."""
    names = [name for name in source.__all__ if name[0] != "_" or name.startswith("__array_")]
    for name in names:
        value = getattr(source, name)
        if callable(value) and not isinstance(value, type):
            value = _adapted(name, value)
            value.__module__, value.__qualname__ = module["__name__"], name  # For pickle.
        module.setdefault(name, value)
    return names
