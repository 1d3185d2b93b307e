"""The `linalg` extension of the Array API."""

from array_api_compat.numpy import linalg as _linalg

from ._mirror import mirror as _mirrored

__all__ = _mirrored(_linalg, globals())
