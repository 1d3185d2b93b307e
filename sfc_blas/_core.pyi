from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

__version__: str
MAX_THREADS: int

class Options:
    kernel: str
    threads: int
    k_layers: int
    k_block_factor: int
    reproducible: bool
    bfloat16_precision: bool
    use_all_threads: bool
    scratch_limit: int
    row_order: bool
    def __init__(self, other: Options = ..., /) -> None: ...

options: ContextVar[Options]

class Packed:
    def __init__(self, matrix: NDArray[Any], /) -> None: ...
    @property
    def nbytes(self) -> int: ...
    def unpack_into(self, out: NDArray[Any], /) -> None: ...

def plain_matmul(a: object, b: object, out: object, /) -> Any: ...
def multiply(
    a: NDArray[Any],
    b: NDArray[Any] | Packed,
    out: NDArray[Any] | None,
    dtype: np.dtype[Any],
    bias: NDArray[Any] | None = None,
    activation: int = 0,
    alpha: complex = 1.0,
    beta: complex = 0.0,
    conjugate_a: bool = False,
    conjugate_b: bool = False,
) -> Any: ...
def plan(
    m: int, n: int, k: int, dtype: np.dtype[Any], out_dtype: np.dtype[Any], /
) -> dict[str, Any]: ...
def schedule(m: int, n: int, k: int, dtype: np.dtype[Any], l2: int, /) -> dict[str, Any]: ...
def kernels(dtype: np.dtype[Any] | None, /) -> list[str]: ...
def machine() -> dict[str, Any]: ...
def stats() -> dict[str, Any]: ...
def count_fallback() -> None: ...
def fma_peak(dtype: str, threads: int, seconds: float, /) -> float: ...
