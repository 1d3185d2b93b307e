"""Carrying `install` into the Python processes that this one starts.

A new interpreter finds our `sitecustomize` through PYTHONPATH. The children of a fork server get no
new environment, so multiprocessing also sends each of its processes an object that installs when it
is unpickled.
"""

import os
import threading
from typing import Any

from .preload import STARTUP

# `startup` reads this, to leave a fork server alone: it outlives `uninstall`. Its value has the
# word "products" if workers leave linalg alone, and "numpy" if they leave compiled libraries alone.
_MARK = "SFC_BLAS_FOR_WORKERS"

_lock = threading.RLock()
os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
)
_installers: list[object] = []  # one or None for each `install`
_added_path = False


def push(installer: object, linalg: bool, compiled: bool) -> None:
    """Note an `install`. It reaches workers unless `installer` is None."""
    with _lock:
        if installer and not any(_installers):
            _reach(installer, ("1" if linalg else "products") + ("" if compiled else " numpy"))
        _installers.append(installer)


def pop() -> None:
    """Undo the last `push`, if there is one."""
    with _lock:
        if _installers and _installers.pop() and not any(_installers):
            _withdraw()


def _inherited() -> Any:
    """Return the settings that multiprocessing copies into each new `Process`."""
    from multiprocessing import current_process

    return current_process()._config  # type: ignore[attr-defined]


def _python_path() -> list[str]:
    return os.environ["PYTHONPATH"].split(os.pathsep) if os.environ.get("PYTHONPATH") else []


def _reach(installer: object, mark: str) -> None:
    global _added_path
    _inherited()[__name__] = installer
    _added_path = str(STARTUP) not in _python_path() and os.pathsep not in str(STARTUP)
    if _added_path:
        os.environ["PYTHONPATH"] = os.pathsep.join([str(STARTUP), *_python_path()])
        os.environ[_MARK] = mark


def _withdraw() -> None:
    _inherited().pop(__name__, None)
    if not _added_path:
        return
    os.environ.pop(_MARK, None)
    if others := [entry for entry in _python_path() if entry != str(STARTUP)]:
        os.environ["PYTHONPATH"] = os.pathsep.join(others)
    else:
        os.environ.pop("PYTHONPATH", None)
