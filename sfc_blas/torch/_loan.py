"""A quantised weight's values as floats, for code that takes memory without an operator.

Such code may be looking for ties by their addresses, so all views of a weight share one copy for as
long as any of them uses it. It may also write, which cannot reach the weight and must not go
unnoticed.
"""

import tempfile
import warnings
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from .._base.memory import is_read_from_a_file


class Loan:
    """Owns the floats, and lives as long as any storage that it has given out.

    A copy that is `lasting` lies in a temporary file, and takes no memory until it is read.
    """

    def __init__(self, floats: Tensor, name: str, *, lasting: bool) -> None:
        self._name, self._bytes, self._is_mapped = name, floats.view(-1).view(torch.uint8), False
        if lasting:
            with suppress(OSError, RuntimeError), tempfile.TemporaryFile() as file:
                file.write(self._bytes.numpy().data)
                file.flush()
                path = f"/proc/self/fd/{file.fileno()}"
                self._bytes = torch.from_file(path, False, floats.nbytes, dtype=torch.uint8)
                self._is_mapped = True
        self._array = self._bytes.numpy()
        self.__array_interface__ = self._array.__array_interface__
        self._state = self._fingerprint()

    def storage(self) -> torch.UntypedStorage:
        return torch.from_numpy(np.asarray(self)).untyped_storage()

    def _fingerprint(self) -> int:
        if self._is_mapped:  # Reading all of it would bring it into memory.
            return is_read_from_a_file(self._array.ctypes.data, self._array.nbytes)
        words = self._array.view(np.uint32 if self._array.size % 4 == 0 else np.uint16)
        return int(words.sum(dtype=np.uint64))

    def warn_if_written(self) -> None:
        state, self._state = self._state, self._fingerprint()
        if state != self._state:
            warnings.warn(
                f"a write to the memory of {self._name} was lost, because a quantised weight lends"
                " only a copy; call sfc_blas.torch.restore(model) first",
                stacklevel=2,
            )

    def __del__(self) -> None:
        with suppress(AttributeError, TypeError):  # as after a failed start, or at exit
            self.warn_if_written()
