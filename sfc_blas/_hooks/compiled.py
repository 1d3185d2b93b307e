"""Keeping the BLAS and LAPACK calls of compiled libraries bound to libsfc_blas.so.

The engine rebinds the libraries that are loaded. This module tells it when there may be new ones.
"""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from importlib.machinery import ExtensionFileLoader
from typing import Any

from .. import _core

# Python loads a library in one of these two methods, and has no hook for the moment after.
_LOADERS = (ExtensionFileLoader, "create_module"), (ctypes.CDLL, "__init__")

_lock = threading.RLock()
os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
)
_installs: list[tuple[bool, bool]] = []  # whether each wants BLAS, and whether LAPACK
_wrappers: dict[type, Any] = {}


def push(blas: bool, lapack: bool) -> None:
    """Note an `install`."""
    with _lock:
        _installs.append((blas, lapack))
        _update()


def pop() -> None:
    """Undo the last `push`, if there is one."""
    with _lock:
        if _installs:
            _installs.pop()
            _update()


def _update() -> None:
    is_wanted = any(blas for blas, _ in _installs)
    _core.bind_compiled(is_wanted, any(lapack for _, lapack in _installs))
    for owner, name in _LOADERS:
        method, wrapper = getattr(owner, name), _wrappers.get(owner)
        if is_wanted and not wrapper:
            _wrappers[owner] = _followed_by_update(method)
            setattr(owner, name, _wrappers[owner])
        # If somebody has wrapped our wrapper since, it must stay where it is.
        elif method is wrapper and not is_wanted:
            setattr(owner, name, _wrappers.pop(owner).__wrapped__)


def _followed_by_update(load: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(load)
    def wrapper(*args: Any, **options: Any) -> Any:
        result = load(*args, **options)
        with _lock:
            _update()
        return result

    return wrapper
