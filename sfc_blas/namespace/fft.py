"""The `fft` extension of the Array API."""

from array_api_compat.numpy import fft as _fft

from ._mirror import mirror as _mirrored

__all__ = _mirrored(_fft, globals())
