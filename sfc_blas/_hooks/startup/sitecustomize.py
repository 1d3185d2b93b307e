"""Run at startup by every Python that inherits our PYTHONPATH, so it must suit even 2.7."""

import os
import sys

if sys.version_info >= (3, 11):  # noqa: UP036
    __import__("_sfc_blas_after_numpy")

# Give way to the sitecustomize that this one hides. If there is none, `site` expects the error.
_here = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _here]
_this_module = sys.modules.pop(__name__)  # Python 2 empties a module that nothing refers to.
__import__(__name__)
