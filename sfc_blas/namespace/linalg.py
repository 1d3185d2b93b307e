"""The `linalg` extension of the Array API."""

from typing import Any

from array_api_compat.numpy import linalg as _linalg

from .._array import call_unwrapped as _call_unwrapped
from .._linalg import spectral as _spectral
from ._mirror import mirror as _mirrored


def pinv(x: Any, /, *, rtol: Any = None, **options: Any) -> Any:
    """Return the pseudo-inverse. The standard's default for `rtol` is not NumPy's."""
    return _call_unwrapped(_spectral.pinv, x, rtol=rtol, **options)


__all__ = _mirrored(_linalg, globals())
