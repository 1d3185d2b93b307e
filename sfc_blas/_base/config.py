"""Options for the products of the current thread or task."""

import operator
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Literal

from .. import _core

_LARGEST_KNOB = 2**30
_TUNING_MODES = ("model", "nearest", "exhaustive")  # The engine numbers them from 1.


class _OpenBlocks(threading.local):
    """Compiled code cannot read a context variable, so it gets its thread's latest options."""

    def __init__(self) -> None:
        self.options: list[_core.Options] = []


_open_blocks = _OpenBlocks()


def config(
    *,
    kernel: str | None = None,
    threads: int | None = None,
    k_layers: int | None = None,
    k_block_factor: int | None = None,
    tuning: Literal["model", "nearest", "exhaustive"] | None = None,
    reproducible: bool | None = None,
    precision: Literal["full", "bfloat16"] | None = None,
    strassen: int | None = None,
) -> AbstractContextManager[None]:
    """Set options within a ``with`` block, for the current thread or asyncio task.

    An option that is left out keeps its value from any enclosing block. Under `install`, the BLAS
    and LAPACK calls of compiled code follow the block that their thread entered last, apart from
    its `precision` and `strassen`.

    Parameters
    ----------
    kernel : str, optional
        One of `kernels`. A product of types that it does not serve raises ValueError.
    threads : int, optional
        The most threads to use. A small product uses fewer.
    k_layers : int, optional
        Into how many layers to split K, each with its own copy of C.
    k_block_factor : int, optional
        Into how many blocks to split each layer's part of K.
    tuning : {"model", "nearest", "exhaustive"}, optional
        How to choose those two where they are not given: by the roofline model, from the nearest
        shape that ``sfc-blas tune`` measured, or by timing the combinations once for each shape.
    reproducible : bool, optional
        Give each row of a result the same bits, whatever the other rows, the operands' layouts and
        the number of threads. This overrides `tuning` and `strassen`.
    precision : {"full", "bfloat16"}, optional
        With "bfloat16", float32 operands may be rounded to bfloat16 where the CPU multiplies that
        faster. Sums stay float32.
    strassen : {0, 1, 2}, optional
        With 1, large real products may use one level of Strassen's algorithm. That saves an eighth
        of the arithmetic, but loosens the error bound and spreads NaN and Inf further. 2 means the
        same as 1.

    Raises
    ------
    ValueError
        If the kernel is unknown or unusable here, or a number is below 1.

    Examples
    --------
    >>> with config(threads=1, kernel="portable"):
    ...     c = matmul(a, b)
    """
    changes: dict[str, Any] = {}
    if kernel is not None:
        if not isinstance(kernel, str):
            raise TypeError(f"kernel must be a name, got {kernel!r}")
        # This raises for a bad name now, not when the block is entered.
        _core.Options().kernel = changes["kernel"] = kernel
    if threads is not None:
        changes["threads"] = min(_count("threads", threads), _core.MAX_THREADS)
    for name, value in ("k_layers", k_layers), ("k_block_factor", k_block_factor):
        if value is not None:
            changes[name] = min(_count(name, value), _LARGEST_KNOB)
    if tuning is not None:
        if tuning not in _TUNING_MODES:
            raise ValueError(f"tuning must be 'model', 'nearest' or 'exhaustive', got {tuning!r}")
        changes["tuning"] = _TUNING_MODES.index(tuning) + 1
    if reproducible is not None:
        changes["reproducible"] = bool(reproducible)
    if precision is not None:
        if precision not in ("full", "bfloat16"):
            raise ValueError(f"precision must be 'full' or 'bfloat16', got {precision!r}")
        changes["bfloat16_precision"] = precision == "bfloat16"
    if strassen is not None:
        if strassen not in (0, 1, 2):
            raise ValueError(f"strassen must be 0, 1 or 2, got {strassen!r}")
        changes["strassen"] = strassen > 0
    return engine_options(**changes)


@contextmanager
def engine_options(**changes: Any) -> Iterator[None]:
    """Change fields of the engine's options, unchecked."""
    options = _core.Options(_core.options.get(_core.Options()))
    for name, value in changes.items():
        setattr(options, name, value)
    blocks = _open_blocks.options
    _core.set_thread_options(options)
    blocks.append(options)
    token = _core.options.set(options)
    try:
        yield
    finally:
        blocks.remove(options)  # The blocks of several tasks may end in any order.
        _core.set_thread_options(blocks[-1] if blocks else None)
        _core.options.reset(token)


def _count(name: str, value: Any) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if count < 1:
        raise ValueError(f"{name} must be at least 1, got {count}")
    return count
