"""What runs on the workers. A task writes only to memory of its own, so it can be run again."""

import multiprocessing
import sys
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.config import engine_options
from .._base.dtypes import DType, Kind, kind_of

Accumulators: TypeAlias = list[NDArray[Any]]


class Term(NamedTuple):
    """A product of two of a task's chunks, over a part of the K of each."""

    a: int
    b: int
    in_a: slice
    in_b: slice


class Step(NamedTuple):
    """All that a task needs besides arrays."""

    blocks: Sequence[Sequence[Term]]
    dtype: DType
    at_once: int  # how many of the product's tasks can run side by side
    reproducible: bool


def accumulate(step: Step, earlier: Accumulators | None, *chunks: Any) -> Accumulators:
    """Return the `earlier` accumulators of a segment's blocks, plus one K block's products."""
    arrays = list(map(_plain, chunks))
    with engine_options(threads=_threads(step.at_once), reproducible=step.reproducible):
        return [
            _block(terms, arrays, _wide(step.dtype), earlier[index] if earlier else None)
            for index, terms in enumerate(step.blocks)
        ]


def finish(dtype: DType, index: int, *layers: Accumulators) -> NDArray[Any]:
    """Add up the layers of one block of a segment, and round."""
    first, *others = (accumulators[index] for accumulators in layers)
    with np.errstate(all="ignore"):  # The engine reports no errors either.
        total = first + others[0] if others else first
        for other in others[1:]:
            total += other
        return total.astype(dtype, copy=False)


def _block(
    terms: Sequence[Term], chunks: Sequence[NDArray[Any]], dtype: DType, earlier: Any
) -> NDArray[Any]:
    first, *others = ((chunks[t.a][..., t.in_a], chunks[t.b][..., t.in_b, :]) for t in terms)
    # The earlier accumulators are passed as a bias, so they are read in place and not changed.
    accumulators: NDArray[Any] = _core.matmul(*first, None, dtype, earlier, 0, 0)
    for operands in others:
        _core.scaled_matmul(1, *operands, 1, accumulators, False, False)
    return accumulators


def _wide(dtype: DType) -> DType:
    return np.dtype(np.float32) if kind_of(dtype) is Kind.FLOAT and dtype.itemsize < 4 else dtype


def _plain(chunk: Any) -> NDArray[Any]:
    if isinstance(chunk, np.ma.MaskedArray):
        raise TypeError("a chunk is a masked array, although the Dask array's meta is a plain one")
    return np.asarray(chunk)


def _threads(at_once: int) -> int:
    """Return this task's share of the cores."""
    if _is_on_a_worker():
        return 1  # A worker runs a task on each of its cores.
    cores: int = _core.machine()["threads"]
    is_synchronous = (
        threading.current_thread() is threading.main_thread()
        and multiprocessing.parent_process() is None
    )
    return cores if is_synchronous else max(1, cores // at_once)


def _is_on_a_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True
