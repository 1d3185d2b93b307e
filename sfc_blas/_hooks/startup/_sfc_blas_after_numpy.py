"""Call ``sfc_blas.install()`` once the program has imported NumPy, if this Python has sfc_blas.

It waits because a program may not need NumPy at all, or may set its variables first.
"""

from __future__ import annotations

import importlib
import os
import sys

TYPE_CHECKING = False  # Importing `typing` would slow the start of every interpreter.
if TYPE_CHECKING:
    from typing import Any

# Importing sfc_blas needs these fully imported, so we wait until the outermost import ends.
_AWAITED = ("numpy", "ml_dtypes", "array_api_compat", "sfc_blas")
_OPTIONS_OFF = {"products": "linalg", "numpy": "compiled"}


def _install() -> None:
    try:
        install = importlib.import_module("sfc_blas").install
        # The package that this Python finds may be too old to know the options.
        words = os.environ.get("SFC_BLAS_FOR_WORKERS", "").split()
        install(**{option: False for word, option in _OPTIONS_OFF.items() if word in words})
    except Exception as error:
        if not (isinstance(error, ModuleNotFoundError) and error.name == "sfc_blas"):
            print(f"sfc_blas: install() failed: {error}", file=sys.stderr)


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name not in _AWAITED:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = hasattr(finder, "find_spec") and finder.find_spec(name, path, target)
            if spec:
                spec.loader = spec.loader and _Loader(spec.loader)
                return spec
        return None


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        is_outermost = _FINDER in sys.meta_path
        if is_outermost:
            sys.meta_path.remove(_FINDER)
        self._loader.exec_module(module)
        if is_outermost:
            _install()


_FINDER = _Finder()
# A fork server is left alone. After `install(workers=True)`, each of its children installs itself.
_IS_FORK_SERVER = any("multiprocessing.forkserver import main" in word for word in sys.orig_argv)
if not (_IS_FORK_SERVER and "SFC_BLAS_FOR_WORKERS" in os.environ):
    sys.meta_path.insert(0, _FINDER)
