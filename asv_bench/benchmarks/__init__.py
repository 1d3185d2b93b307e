"""Benchmarks for asv; docs/asv.md describes them.

Every commit is measured with this checkout's suites and harness. They are loaded as the package
``checkout``, so that ``sfc_blas`` remains the commit under test.
"""

import os
import sys
from pathlib import Path
from types import ModuleType

checkout = sys.modules["checkout"] = ModuleType("checkout")
checkout.__path__ = [str(Path(__file__).parents[2] / "sfc_blas")]

# These hold OpenBLAS to an older CPU's kernels, which would flatter us.
if os.environ.pop("OPENBLAS_CORETYPE", None):
    os.environ.pop("OPENBLAS_L2_SIZE", None)
