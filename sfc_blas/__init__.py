"""Fast matrix multiplication on CPUs, along a space-filling curve."""

import importlib
import pkgutil
from types import ModuleType

# Python started inside a checkout finds the source folder first, which has no compiled parts.
# This lets it go on to find them in the installed package.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import _array, _pickles  # noqa: F401
from ._array import asarray
from ._base.config import config
from ._base.introspect import info, kernels, plan, stats
from ._base.record import record
from ._contractions import dot, inner, multi_dot, tensordot
from ._contractions.einsum import einsum
from ._core import __version__ as __version__
from ._hooks import threadpoolctl as _threadpoolctl  # noqa: F401
from ._hooks.install import install, installed, uninstall
from ._products.gemm import gemm
from ._products.matmul import matmul
from ._products.packed import pack

__all__ = [
    "asarray",
    "blas",
    "config",
    "dot",
    "einsum",
    "gemm",
    "info",
    "inner",
    "install",
    "installed",
    "kernels",
    "linalg",
    "matmul",
    "multi_dot",
    "namespace",
    "pack",
    "plan",
    "record",
    "stats",
    "tensordot",
    "uninstall",
]


def __getattr__(name: str) -> ModuleType:
    # These are slow to load, so they wait until they are used. Those that need an extra stay out
    # of `__all__`, so that `import *` works without it.
    if name in ("blas", "dask", "linalg", "namespace", "torch"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# The namespace imports the arrays, so the arrays get this way to load it, to avoid a cycle.
_array.Array._load_namespace = staticmethod(lambda: __getattr__("namespace"))
