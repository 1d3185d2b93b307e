"""Fast matrix multiplication on CPUs, along a space-filling curve."""

import pkgutil

# Python started inside a checkout finds the source folder first, which has no compiled parts.
# This lets it go on to find them in the installed package.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import _threadpoolctl  # noqa: F401
from ._config import config
from ._core import __version__ as __version__
from ._gemm import gemm
from ._introspect import info, kernels, plan, stats
from ._matmul import matmul
from ._packed import pack

__all__ = [
    "config",
    "gemm",
    "info",
    "kernels",
    "matmul",
    "pack",
    "plan",
    "stats",
]
